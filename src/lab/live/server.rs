//! The HTTP server of the page. docs/live.md lists its requests.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use anyhow::{Result, anyhow};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{
    CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_SECURITY_POLICY, CONTENT_TYPE, LOCATION,
    REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use hyper::http::response::Builder;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, oneshot};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::guard::{Guard, Verdict, secret};
use super::page::Page;
use super::routes::Nodes;
use super::session::{Question, Request};

const MAX_CONNECTIONS: usize = 64;
const MAX_BODY: usize = 4096;
/// How long a client may take to send a request, or stay silent between two.
const PATIENCE: Duration = Duration::from_secs(10);
const JSON: &str = "application/json";
const TEXT: &str = "text/plain; charset=utf-8";

/// Serves, in a thread of its own, until it is dropped.
pub struct Server {
    _stop: DropGuard,
}

struct Site {
    guard: Guard,
    page: Page,
    nodes: Nodes,
    session: mpsc::Sender<Request>,
}

/// Why a request was not carried out.
struct Refusal(StatusCode, String);

impl From<anyhow::Error> for Refusal {
    fn from(error: anyhow::Error) -> Refusal {
        Refusal(StatusCode::BAD_REQUEST, format!("{error:#}"))
    }
}

impl Server {
    pub fn start(
        listener: std::net::TcpListener,
        guard: Guard,
        page: Page,
        nodes: Nodes,
        session: mpsc::Sender<Request>,
    ) -> Result<Server> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        listener.set_nonblocking(true)?;
        let listener = runtime.block_on(async { TcpListener::from_std(listener) })?;
        let (site, stop) =
            (Arc::new(Site { guard, page, nodes, session }), CancellationToken::new());
        let serving = stop.clone().run_until_cancelled_owned(accept(listener, site));
        std::thread::spawn(move || runtime.block_on(serving));
        Ok(Server { _stop: stop.drop_guard() })
    }
}

async fn accept(listener: TcpListener, site: Arc<Site>) {
    let limit = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = limit.clone().acquire_owned().await {
        let Ok((client, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let site = site.clone();
        tokio::spawn(async move {
            let service = service_fn(|request| respond(site.clone(), request));
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(PATIENCE);
            http.serve_connection(TokioIo::new(client), service).await.ok();
            drop(permit);
        });
    }
}

async fn respond(
    site: Arc<Site>,
    request: hyper::Request<Incoming>,
) -> hyper::http::Result<Response<String>> {
    let (head, body) = route(site, request)
        .await
        .unwrap_or_else(|Refusal(status, cause)| (of_type(TEXT).status(status), cause + "\n"));
    head.header(CACHE_CONTROL, "no-store")
        .header(REFERRER_POLICY, "same-origin")
        .header(X_CONTENT_TYPE_OPTIONS, "nosniff")
        .body(body)
}

fn of_type(kind: &str) -> Builder {
    Response::builder().header(CONTENT_TYPE, kind)
}

async fn route(
    site: Arc<Site>,
    request: hyper::Request<Incoming>,
) -> Result<(Builder, String), Refusal> {
    let (head, body) = request.into_parts();
    match site.guard.judge(&head) {
        Verdict::Admit => {}
        Verdict::Redirect(place) => {
            let head = of_type(TEXT).status(StatusCode::SEE_OTHER).header(LOCATION, place);
            return Ok((head, String::new()));
        }
        Verdict::Refuse(cause) => return Err(Refusal(StatusCode::FORBIDDEN, cause.into())),
    }
    let steps: Vec<_> = head.uri.path().split('/').skip(1).collect();
    Ok(match (&head.method, &steps[..]) {
        (&Method::GET, [""]) => {
            let nonce = secret()?;
            let head = of_type("text/html; charset=utf-8");
            (head.header(CONTENT_SECURITY_POLICY, Page::policy(&nonce)), site.page.html(&nonce))
        }
        (&Method::GET, ["state"]) => (of_type(JSON), site.ask(Question::State).await?),
        (&Method::GET, ["scenario"]) => {
            let head = of_type("application/toml");
            let head = head.header(CONTENT_DISPOSITION, "attachment; filename=\"live.toml\"");
            (head, site.ask(Question::Scenario).await?)
        }
        (&Method::GET, ["routes", number]) => {
            let number = number.to_string();
            let asking = tokio::task::spawn_blocking(move || site.nodes.routes(&number));
            (of_type(JSON), asking.await.map_err(anyhow::Error::from)??)
        }
        (&Method::POST, ["act"]) => {
            let act = serde_json::from_slice(&read(body).await?);
            let act = act.map_err(|error| anyhow!("This is no action: {error}."))?;
            (of_type(JSON), site.ask(Question::Act(act)).await?)
        }
        _ => return Err(Refusal(StatusCode::NOT_FOUND, "There is no such page.".into())),
    })
}

async fn read(body: Incoming) -> Result<bytes::Bytes> {
    let whole = tokio::time::timeout(PATIENCE, Limited::new(body, MAX_BODY).collect()).await;
    let whole = whole.ok().and_then(Result::ok).map(|it| it.to_bytes());
    whole.ok_or_else(|| anyhow!("The request is cut short, or longer than {MAX_BODY} bytes."))
}

impl Site {
    async fn ask(&self, question: Question) -> Result<String, Refusal> {
        let (reply, answer) = oneshot::channel();
        self.session.send(Request { question, reply }).ok();
        let ended = |_| Refusal(StatusCode::SERVICE_UNAVAILABLE, "The view has ended.".into());
        Ok(answer.await.map_err(ended)??)
    }
}
