//! A site as the command line gives it, and as a file spells it.

use toml::Value;

#[derive(Clone)]
pub struct Site {
    pub name: String,
    pub address: String,
    pub port: Option<u16>,
}

pub fn parse(text: &str) -> Result<Site, String> {
    let (name, place) = text.rsplit_once('=').ok_or("write NAME=ADDRESS, as in tokyo=192.0.2.1")?;
    let with_port =
        place.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']'));
    let port = with_port
        .map(|(_, port)| port.parse().map_err(|_| format!("{port:?} is not a port")))
        .transpose()?;
    let address =
        with_port.map_or(place, |(host, _)| host).trim_matches(['[', ']', ' ']).to_owned();
    Ok(Site { name: name.trim().into(), address, port })
}

pub fn quote(text: &str) -> String {
    Value::from(text).to_string()
}

/// A name, as a key of a table.
pub fn key(name: &str) -> String {
    let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare && !name.is_empty() {
        name.to_owned()
    } else {
        // JSON's escapes are TOML's too, and a key may not be a multi-line string.
        serde_json::Value::from(name).to_string()
    }
}
