//! Headless Chromium, driven through ChromeDriver by the WebDriver protocol.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{Method, Request};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tempfile::TempDir;
use test_support::{Process, eventually, eventually_some, find_program, free_port, run};
use tokio::net::TcpStream;

/// The member that holds an element's id, as the protocol names it.
const ELEMENT: &str = "element-6066-11e4-a52e-4f735466cecf";

/// The browser reaches nothing but loopback, and starts nothing that a test does not need.
const FLAGS: [&str; 10] = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

pub(crate) struct Browser {
    port: u16,
    /// The path under which the session's commands are.
    session: String,
    // The browser is in the driver's process group, so it ends before its files are removed.
    _driver: Process,
    _home: TempDir,
}

impl Browser {
    pub(crate) async fn start() -> Self {
        let home = TempDir::new().unwrap();
        let port = free_port();
        let mut command = Command::new(find_program("chromedriver", "chromium-driver"));
        command.arg(format!("--port={port}"));
        command.env("HOME", home.path()).env("TMPDIR", home.path());
        let driver = Process::spawn("chromedriver", &mut command);
        driver.wait_for_port(port);

        let mut flags = FLAGS.to_vec();
        // Chromium's sandbox does not start as root.
        if run(Command::new("id").arg("-u")).trim() == "0" {
            flags.push("--no-sandbox");
        }
        let options = json!({"binary": find_program("chromium", "chromium"), "args": flags});
        let wanted = json!({"capabilities": {"alwaysMatch": {"goog:chromeOptions": options}}});
        let started = call(port, Method::POST, "/session", wanted).await.unwrap();
        Self {
            port,
            session: format!("/session/{}", started["sessionId"].as_str().unwrap()),
            _driver: driver,
            _home: home,
        }
    }

    pub(crate) async fn open(&self, url: &str) {
        self.post("/url", json!({"url": url})).await.unwrap();
    }

    pub(crate) async fn reload(&self) {
        self.post("/refresh", json!({})).await.unwrap();
    }

    pub(crate) async fn url(&self) -> String {
        let url = self.evaluate("location.href").await.unwrap();
        url.as_str().unwrap().to_owned()
    }

    /// Sets the size of the page itself, which can be narrower than any window.
    pub(crate) async fn resize(&self, width: u32, height: u32) {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        let command = json!({"cmd": "Emulation.setDeviceMetricsOverride", "params": size});
        self.post("/goog/cdp/execute", command).await.unwrap();
    }

    /// Follows the first link, or presses the first button, that has this text, and waits for the
    /// page that it leads to.
    pub(crate) async fn follow(&self, text: &str) {
        self.evaluate("window.isOldPage = true").await.unwrap();
        self.click(text).await;
        let has_loaded = "!window.isOldPage && document.readyState == 'complete'";
        eventually(&format!("{text:?} has led to a page"), || async {
            self.evaluate(has_loaded).await == Ok(json!(true))
        })
        .await;
    }

    /// Clicks as a mouse does, so it fails if the element is hidden or covered.
    pub(crate) async fn click(&self, text: &str) {
        let clickable = "self::a or self::button or self::summary or self::label";
        let path = format!("//*[{clickable}][contains(normalize-space(), '{text}')]");
        let element = self.find(&path).await;
        let clicked = self.post(&format!("{element}/click"), json!({})).await;
        clicked.unwrap_or_else(|error| panic!("cannot click {text:?}: {error}"));
    }

    pub(crate) async fn fill(&self, name: &str, text: &str) {
        let path = format!("//input[@name='{name}' and not(@type='hidden')]");
        let element = self.find(&path).await;
        let keys = json!({"text": text});
        self.post(&format!("{element}/value"), keys).await.unwrap();
    }

    /// Checks the text that a person can see.
    pub(crate) async fn assert_shows(&self, text: &str) {
        let shown = self.text().await;
        assert!(shown.contains(text), "{text:?} is not in:\n{shown}");
    }

    pub(crate) async fn text(&self) -> String {
        let text = self.evaluate("document.body.innerText").await.unwrap();
        text.as_str().unwrap().to_owned()
    }

    /// The driver runs this, so the page's ban on scripts does not apply.
    pub(crate) async fn evaluate(&self, expression: &str) -> Result<Value, Value> {
        let script = json!({"script": format!("return {expression}"), "args": []});
        self.post("/execute/sync", script).await
    }

    pub(crate) async fn screenshot(&self) -> Vec<u8> {
        let path = format!("{}/screenshot", self.session);
        let png = call(self.port, Method::GET, &path, Value::Null).await;
        BASE64_STANDARD
            .decode(png.unwrap().as_str().unwrap())
            .unwrap()
    }

    /// The path under which the element's commands are.
    async fn find(&self, xpath: &str) -> String {
        let query = json!({"using": "xpath", "value": xpath});
        let what = format!("the page has {xpath}");
        let found = eventually_some(&what, || async {
            self.post("/element", query.clone()).await.ok()
        });
        format!("/element/{}", found.await[ELEMENT].as_str().unwrap())
    }

    async fn post(&self, command: &str, body: Value) -> Result<Value, Value> {
        let path = format!("{}{command}", self.session);
        call(self.port, Method::POST, &path, body).await
    }
}

/// Gives the answer's `value`, which describes the error if there was one.
async fn call(port: u16, method: Method, path: &str, body: Value) -> Result<Value, Value> {
    let socket = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    let handshake = hyper::client::conn::http1::handshake(TokioIo::new(socket));
    let (mut sender, connection) = handshake.await.unwrap();
    tokio::spawn(connection);
    let body = if body.is_null() {
        String::new()
    } else {
        body.to_string()
    };
    let request = Request::builder()
        .method(method)
        .uri(path)
        .header("host", format!("127.0.0.1:{port}"))
        .body(Full::new(Bytes::from(body)));
    let response = sender.send_request(request.unwrap()).await.unwrap();
    let succeeded = response.status().is_success();
    let body = response.into_body().collect().await.unwrap().to_bytes();
    let value = serde_json::from_slice::<Value>(&body).unwrap()["value"].take();
    if succeeded { Ok(value) } else { Err(value) }
}
