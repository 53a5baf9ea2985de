//! The status page, and signing in to it.

mod sections;
mod what_if;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Form, Query, RawQuery, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{Html, IntoResponse, Redirect, Response};
use axum::routing::get;
use maud::{Markup, html};
use serde::Deserialize;
use url::form_urlencoded;

use super::http::GroupQuery;
use super::shared::Controller;
use crate::advice::what_if::WhatIfQuery;
use crate::render;
use crate::runtime::daemon::current;
use crate::runtime::http::{Access, server};
use crate::util::clock;

const COOKIE: &str = "quorumscope_pass";
const DAY: clock::Millis = 86_400_000;
const EPISODES: u32 = 20;

#[derive(Deserialize)]
struct SignIn {
    token: String,
}

pub fn routes(controller: Arc<Controller>) -> Router {
    Router::new().route("/", get(show).post(sign_in)).with_state(controller)
}

async fn show(
    State(controller): State<Arc<Controller>>,
    Query(query): Query<GroupQuery>,
    RawQuery(text): RawQuery,
    headers: HeaderMap,
) -> Response {
    let setup = current(&controller.lifecycle.live);
    let lines = headers.get_all(header::COOKIE).iter().filter_map(|line| line.to_str().ok());
    let cookies = lines.flat_map(|line| line.split(';'));
    let mut values =
        cookies.filter_map(|cookie| cookie.trim().strip_prefix(COOKIE)?.strip_prefix('='));
    if !server::authorized(&setup.access, &headers)
        && !values.any(|value| setup.access.accepts_cookie(value))
    {
        return sign_in_form(None);
    }
    if let Some(text) = text.filter(|text| WhatIfQuery::is_in(text)) {
        let group = &query.group.unwrap_or_default();
        let (status, body) = what_if::view(&controller, group, &text).await;
        return (status, document("What if", None, body)).into_response();
    }
    let now = clock::wall();
    let schedule = &setup.config.controller.schedule;
    let period = schedule.after(now).and_then(|next| Some(schedule.after(next)? - next));
    let refresh = period.map_or(30, |period| (period / 1000).clamp(5, 30));
    let Controller { store, lifecycle, .. } = &*controller;
    let all = controller.report();
    if query.group.is_none() && all.has_named_groups() {
        let episodes = store.episodes(None, EPISODES).await.ok();
        let overview = all.overview();
        let mesh = all.plain_status();
        let body = sections::all_groups(&overview, &mesh, episodes.as_deref(), lifecycle.healthy());
        return document(&overview.cluster, Some(refresh), body).into_response();
    }
    let id = query.group.unwrap_or_default();
    let Some(report) = all.status(&id) else {
        let body =
            html! { h1 { "There is no group " (id.key()) } p { a href="./" { "All groups" } } };
        return (StatusCode::NOT_FOUND, document("No such group", None, body)).into_response();
    };
    let latencies = store.latencies(&id, now - DAY, 200).await.unwrap_or_default();
    let episodes = store.episodes(Some(&id), EPISODES).await.ok();
    let episodes: Option<Vec<_>> =
        episodes.map(|episodes| episodes.into_iter().map(|each| each.episode).collect());
    let body = sections::one_group(&report, &latencies, episodes.as_deref(), lifecycle.healthy());
    document(id.name().unwrap_or(&report.cluster), Some(refresh), body).into_response()
}

async fn sign_in(
    State(controller): State<Arc<Controller>>,
    RawQuery(query): RawQuery,
    Form(SignIn { token }): Form<SignIn>,
) -> Response {
    let setup = current(&controller.lifecycle.live);
    if !setup.access.accepts(token.trim()) {
        return sign_in_form(Some("That is not the token."));
    }
    let secure = if setup.config.security.tls_cert.is_some() { "; Secure" } else { "" };
    let cookie = format!(
        "{COOKIE}={}; HttpOnly; SameSite=Lax; Max-Age=2592000{secure}",
        Access::cookie_for(token.trim())
    );
    // Relative, for a proxy that serves the page under a path.
    let page = query.map_or("./".into(), |query| {
        let pairs = form_urlencoded::parse(query.as_bytes());
        format!(
            "./?{}",
            form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
        )
    });
    ([(header::SET_COOKIE, cookie)], Redirect::to(&page)).into_response()
}

fn sign_in_form(error: Option<&str>) -> Response {
    let form = html! {
        h1 { "Sign in to quorumscope" }
        @if let Some(error) = error { p.problem role="alert" { (error) } }
        form method="post" {
            label for="token" { "The token, from the file that security.token_file names" }
            input #token type="password" name="token" autocomplete="current-password" required autofocus;
            button { "Sign in" }
        }
    };
    server::unauthorized(document("Sign in", None, form))
}

fn document(title: &str, refresh: Option<i64>, body: Markup) -> Html<String> {
    Html(render::html::document(title, refresh, body))
}
