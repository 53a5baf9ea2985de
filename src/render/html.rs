//! What every page has: a shell that loads nothing from outside, and tables.

use std::fmt::Display;

use maud::{DOCTYPE, Markup, PreEscaped, Render, html};

use super::Table;
use crate::report::Sentence;

/// `refresh` is in seconds.
pub fn document(title: &str, refresh: Option<i64>, body: Markup) -> String {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                @if let Some(seconds) = refresh { meta http-equiv="refresh" content=(seconds); }
                title { (title) " · quorumscope" }
                link rel="icon" href="data:,";
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body { main { (body) } }
        }
    };
    page.into_string()
}

pub fn table(table: &Table) -> Markup {
    table_with_alarms(table, |_| false)
}

pub fn table_with_alarms(table: &Table, is_alarming: impl Fn(usize) -> bool) -> Markup {
    let class = |column: usize| table.is_numeric(column).then_some("number");
    html! {
        div.scroll tabindex="0" {
            table {
                thead { tr { @for (i, name) in table.header.iter().enumerate() { th class=[class(i)] { (name) } } } }
                tbody { @for (index, row) in table.rows.iter().enumerate() {
                    tr class=[is_alarming(index).then_some("alarm")] {
                        @for (i, cell) in row.iter().enumerate() { td class=[class(i)] { (cell) } }
                    }
                } }
            }
        }
    }
}

impl<C: Display> Render for Sentence<C> {
    fn render_to(&self, buffer: &mut String) {
        self.to_string().render_to(buffer);
    }
}
