//! Chromium under WebDriver, for tests that type and press keys. Make a `Wan` first, so that its
//! port is free and nothing can leave.

use serde_json::{Value, json};

use crate::common::*;

const TAB: &str = "\u{e004}";
pub const ENTER: &str = "\u{e007}";

const FLAGS: &str = "--headless --no-sandbox --disable-gpu --disable-quic --no-first-run \
    --disable-background-networking --disable-component-update --disable-sync --hide-scrollbars";
const DRIVER: &str = "http://127.0.0.1:9515";

pub struct Browser {
    session: String,
    _driver: Process,
}

fn post(url: &str, body: Value) -> Value {
    let patience = std::time::Duration::from_secs(60);
    let reply = client().post(url).timeout(patience).json(&body).send().unwrap();
    let succeeded = reply.status().is_success();
    let mut answer: Value = reply.json().unwrap();
    assert!(succeeded, "{url}: {answer}");
    answer["value"].take()
}

impl Browser {
    pub fn start(cluster: &Cluster) -> Self {
        let driver = Process::start(&mut command(["chromedriver", "--port=9515"]));
        wait_for("chromedriver", || get(&format!("{DRIVER}/status"), None));
        let profile = format!("--user-data-dir={}", cluster.path("profile").display());
        let flags: Vec<&str> = FLAGS.split_whitespace().chain([profile.as_str()]).collect();
        let wanted =
            json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": {"args": flags}}}});
        let session = post(&format!("{DRIVER}/session"), wanted);
        let session = format!("{DRIVER}/session/{}", session["sessionId"].as_str().unwrap());
        Self { session, _driver: driver }
    }

    fn send(&self, route: &str, body: Value) -> Value {
        post(&format!("{}/{route}", self.session), body)
    }

    fn devtools(&self, method: &str, parameters: Value) -> Value {
        self.send("goog/cdp/execute", json!({"cmd": method, "params": parameters}))
    }

    pub fn open(&self, url: &str) {
        self.send("url", json!({"url": url}));
    }

    pub fn forget_cookies(&self) {
        self.devtools("Network.clearBrowserCookies", json!({}));
    }

    pub fn set_width(&self, width: u32) {
        let screen =
            json!({"width": width, "height": 1100, "deviceScaleFactor": 1, "mobile": false});
        self.devtools("Emulation.setDeviceMetricsOverride", screen);
    }

    /// The value of a JavaScript expression.
    pub fn read(&self, expression: &str) -> Value {
        self.send("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// Waits for an element, and returns its text.
    #[track_caller]
    pub fn text(&self, selector: &str) -> String {
        let expression = format!("document.querySelector({})?.textContent", json!(selector));
        wait_for(selector, || self.read(&expression).as_str().map(String::from))
    }

    pub fn press(&self, keys: &str) {
        let stroke =
            |key: char| ["keyDown", "keyUp"].map(|kind| json!({"type": kind, "value": key}));
        let strokes: Vec<Value> = keys.chars().flat_map(stroke).collect();
        self.send(
            "actions",
            json!({"actions": [{"type": "key", "id": "keys", "actions": strokes}]}),
        );
    }

    pub fn has_focus(&self, selector: &str) -> bool {
        self.read(&format!("document.activeElement.matches({})", json!(selector))) == true
    }

    #[track_caller]
    pub fn tab_to(&self, selector: &str) {
        until(&format!("Tab to reach {selector}"), || {
            self.press(TAB);
            self.has_focus(selector)
        });
    }

    /// It goes to `target/tmp`.
    pub fn screenshot(&self, name: &str) {
        let shot = self.devtools("Page.captureScreenshot", json!({}));
        let path = format!("{}/{name}.png", env!("CARGO_TARGET_TMPDIR"));
        let encoded = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&encoded, shot["data"].as_str().unwrap()).unwrap();
        let image = std::fs::File::create(path).unwrap();
        success(command(["base64", "--decode"]).arg(encoded.path()).stdout(image));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        client().delete(&self.session).send().ok();
    }
}
