//! cloudping's JSON, and the controller's.

use anyhow::Result;
use serde_json::Value;

use super::links::Links;
use crate::error::bad;
use crate::input::grid::Grid;

/// `{"data": {source: {target: ms}}}`, the same without `data`, or a list of links as in the
/// controller's status.
pub fn read(name: &str, text: &str, links: &mut Links) -> Result<()> {
    let shape = || {
        bad!(
            r#"{name}: expected {{"data": {{source: {{target: ms}}}}}}, or a list of {{source, target, rtt_ms}}"#
        )
    };
    let root: Value =
        serde_json::from_str(text).map_err(|error| bad!("{name}: not valid JSON: {error}"))?;
    let numbers = Grid::new(name, "");
    let mut add = |source: &str, target: &str, value: &Value| {
        let place = |why: String| bad!("{name}: from {source:?} to {target:?}: {why}");
        let cell = value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned());
        let from = links.site(source).map_err(place)?;
        let to = links.site(target).map_err(place)?;
        links.add(from, to, numbers.delay(&cell, 1.0).map_err(place)?);
        Ok::<(), anyhow::Error>(())
    };
    match root.get("data").or(root.get("links")).unwrap_or(&root) {
        Value::Object(sources) => {
            for (source, targets) in sources {
                for (target, value) in targets.as_object().ok_or_else(shape)? {
                    add(source, target, value)?;
                }
            }
        }
        Value::Array(list) => {
            for link in list {
                let word = |key: &str| link[key].as_str().ok_or_else(shape);
                add(word("source")?, word("target")?, link.get("rtt_ms").ok_or_else(shape)?)?;
            }
        }
        _ => return Err(shape()),
    }
    Ok(())
}
