//! Chromium under a test's control, through the DevTools protocol on a pipe.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{PATIENCE, wait_for};

/// The browser reaches loopback, and gets no network for its own errands.
pub const CHROMIUM_FLAGS: [&str; 6] = [
    "--headless",
    "--no-sandbox",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

/// One tab. Dropping it ends the browser.
pub struct Browser {
    process: Child,
    messages: Receiver<Value>,
    session: Value,
    last_id: u64,
    /// What the page has thrown, and what the browser has refused it.
    pub complaints: Vec<String>,
    _profile: TempDir,
}

impl Browser {
    /// Starts with an empty tab of 1440 by 860 pixels.
    pub fn start() -> Browser {
        let profile = TempDir::new().unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#, "sh"]);
        command.args(CHROMIUM_FLAGS).arg("--remote-debugging-pipe");
        command.arg(format!("--user-data-dir={}", profile.path().display()));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).process_group(0);
        let mut process = command.spawn().unwrap();
        let (sender, messages) = channel();
        let texts = BufReader::new(process.stdout.take().unwrap()).split(0).map_while(Result::ok);
        let mut parsed = texts.map_while(|text| serde_json::from_slice(&text).ok());
        std::thread::spawn(move || parsed.try_for_each(|message| sender.send(message)));
        let (session, complaints) = (Value::Null, Vec::new());
        let mut browser =
            Browser { process, messages, session, last_id: 0, complaints, _profile: profile };
        let tab = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        let screen =
            json!({ "width": 1440, "height": 860, "deviceScaleFactor": 1, "mobile": false });
        browser.call("Emulation.setDeviceMetricsOverride", screen);
        browser.call("Runtime.enable", json!({}));
        browser.call("Log.enable", json!({}));
        browser
    }

    /// Calls a method of the protocol, and returns its result.
    #[track_caller]
    pub fn call(&mut self, method: &str, parameters: Value) -> Value {
        self.last_id += 1;
        let mut request = json!({ "id": self.last_id, "method": method, "params": parameters });
        if !self.session.is_null() {
            request["sessionId"] = self.session.clone();
        }
        write!(self.process.stdin.as_mut().unwrap(), "{request}\0").unwrap();
        loop {
            let mut message =
                self.messages.recv_timeout(4 * PATIENCE).expect("the browser is silent");
            if message["id"] == self.last_id {
                assert!(message["error"].is_null(), "{method}: {message}");
                return message["result"].take();
            }
            let is_refusal = message["params"]["entry"]["source"] == "security";
            if is_refusal || message["method"] == "Runtime.exceptionThrown" {
                self.complaints.push(message.to_string());
            }
        }
    }

    /// Goes to a page.
    pub fn open(&mut self, address: &str) {
        self.call("Page.navigate", json!({ "url": address }));
    }

    /// The value of an expression, in which `all(selector)` lists elements and `text(selector)` gives
    /// the text of the first. A promise is awaited.
    #[track_caller]
    pub fn evaluate(&mut self, expression: &str) -> Value {
        let expression = format!(
            "((all, text) => {expression})((selector) => [...document.querySelectorAll(selector)],
                (selector) => document.querySelector(selector)?.textContent ?? '')"
        );
        let asked =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut answer = self.call("Runtime.evaluate", asked);
        assert!(answer["exceptionDetails"].is_null(), "{expression}: {answer}");
        answer["result"]["value"].take()
    }

    /// Waits until an expression is true.
    #[track_caller]
    pub fn wait_until(&mut self, expression: &str) {
        wait_for(expression, || self.evaluate(expression) == true);
    }

    /// The middle of the first element that matches, on the screen.
    #[track_caller]
    pub fn centre(&mut self, selector: &str) -> [f64; 2] {
        let selector = json!(selector);
        self.wait_until(&format!("all({selector}).length > 0"));
        let frame = self.evaluate(&format!("all({selector})[0].getBoundingClientRect().toJSON()"));
        let middle = |start: &str, length: &str| {
            frame[start].as_f64().unwrap() + frame[length].as_f64().unwrap() / 2.0
        };
        [middle("x", "width"), middle("y", "height")]
    }

    /// Presses the mouse at the first point, moves it through the others, and lets go.
    pub fn drag(&mut self, points: &[[f64; 2]]) {
        let (first, last) = (points[0], points[points.len() - 1]);
        let moves = points[1..].iter().map(|&point| ("mouseMoved", point));
        for (kind, [x, y]) in
            [("mousePressed", first)].into_iter().chain(moves).chain([("mouseReleased", last)])
        {
            let event = json!({ "type": kind, "x": x, "y": y, "button": "left", "clickCount": 1 });
            self.call("Input.dispatchMouseEvent", event);
        }
    }

    /// Clicks an element with the mouse.
    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        let centre = self.centre(selector);
        self.drag(&[centre]);
    }

    /// Writes a PNG file of what is shown.
    pub fn screenshot(&mut self, file: &std::path::Path) {
        let picture = self.call("Page.captureScreenshot", json!({}));
        let mut decode = Command::new("base64");
        decode.arg("--decode").stdin(Stdio::piped()).stdout(std::fs::File::create(file).unwrap());
        let mut decode = decode.spawn().unwrap();
        write!(decode.stdin.take().unwrap(), "{}", picture["data"].as_str().unwrap()).unwrap();
        assert!(decode.wait().unwrap().success());
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        killpg(Pid::from_raw(self.process.id() as i32), Signal::SIGKILL).ok();
        self.process.wait().ok();
    }
}
