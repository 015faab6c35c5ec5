//! Who may use the page. Every user of the machine can reach its port, and so can every site that
//! the user's browser visits.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use hyper::header::{AUTHORIZATION, HOST, ORIGIN};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use rand::TryRng;
use rand::rngs::SysRng;
use sha2::{Digest, Sha256};

/// The names of loopback. Any other name may be one that a site has pointed at this machine.
const HOSTS: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

/// The secrets of one view.
pub struct Guard {
    token: String,
    /// Buys the token once. It is what a browser gets on its command line, which others can read.
    ticket: String,
    is_ticket_spent: AtomicBool,
}

/// What becomes of a request.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    Admit,
    /// It brought the ticket, and is sent on to this address.
    Redirect(String),
    Refuse(&'static str),
}

/// 128 random bits, in hexadecimal.
pub fn secret() -> Result<String> {
    let mut bytes = [0; 16];
    SysRng.try_fill_bytes(&mut bytes)?;
    Ok(hex::encode(bytes))
}

impl Guard {
    pub fn new() -> Result<Guard> {
        Ok(Guard { token: secret()?, ticket: secret()?, is_ticket_spent: AtomicBool::new(false) })
    }

    /// The query with the token, and the one with the ticket.
    pub fn queries(&self) -> [String; 2] {
        [format!("token={}", self.token), format!("ticket={}", self.ticket)]
    }

    pub fn judge(&self, request: &Parts) -> Verdict {
        let header = |name| request.headers.get(name).map(|it| it.to_str().unwrap_or_default());
        let host = header(HOST).unwrap_or_default();
        // The port may differ from ours, as it does behind `ssh -L`.
        if !host.parse().is_ok_and(|it: Authority| HOSTS.contains(&it.host())) {
            return Verdict::Refuse("This page answers only to 127.0.0.1 and localhost.");
        }
        if header(ORIGIN).is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
            return Verdict::Refuse("This page takes no requests from other sites.");
        }
        let pairs = request.uri.query().unwrap_or_default().split('&');
        let parameter = |prefix| pairs.clone().find_map(|pair| pair.strip_prefix(prefix));
        let bearer = header(AUTHORIZATION).and_then(|it| it.strip_prefix("Bearer "));
        if matches(bearer.or(parameter("token=")), &self.token) {
            Verdict::Admit
        } else if matches(parameter("ticket="), &self.ticket)
            && !self.is_ticket_spent.swap(true, Ordering::Relaxed)
        {
            Verdict::Redirect(format!("/?token={}", self.token))
        } else {
            Verdict::Refuse("This page needs its token. Open the address that manetlab printed.")
        }
    }
}

/// Compares digests, so that the time which it takes tells nothing of the secret.
fn matches(given: Option<&str>, secret: &str) -> bool {
    given.is_some_and(|given| Sha256::digest(given) == Sha256::digest(secret))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judge(guard: &Guard, query: &str, headers: &[(&str, &str)]) -> Verdict {
        let request = hyper::Request::get(format!("/state?{query}"));
        let request = headers.iter().fold(request, |it, &(name, value)| it.header(name, value));
        guard.judge(&request.body(()).unwrap().into_parts().0)
    }

    #[test]
    fn a_request_needs_the_token_a_loopback_name_and_no_foreign_origin() {
        let guard = Guard::new().unwrap();
        let [token, _] = guard.queries();
        let admits = |query, headers: &[_]| judge(&guard, query, headers) == Verdict::Admit;
        let (host, bearer) = (("host", "localhost:81"), format!("Bearer {}", guard.token));
        assert!(admits(&token, &[host]));
        assert!(admits(&token, &[("host", "[::1]:81"), ("origin", "http://[::1]:81")]));
        assert!(admits("", &[host, ("authorization", &bearer)]));
        for query in ["", "token=", &token[..token.len() - 1], &Guard::new().unwrap().queries()[0]]
        {
            assert_ne!(judge(&guard, query, &[host]), Verdict::Admit, "{query}");
        }
        for origin in ["null", "http://localhost:82", "http://localhost:81.example", ""] {
            assert!(!admits(&token, &[host, ("origin", origin)]), "{origin}");
        }
        for name in ["mesh.example:81", "localhost.example", "127.0.0.1.example:81", ""] {
            assert!(!admits(&token, &[("host", name)]), "{name}");
        }
    }

    #[test]
    fn the_ticket_buys_the_token_once() {
        let guard = Guard::new().unwrap();
        let [token, ticket] = guard.queries();
        let ask = || judge(&guard, &ticket, &[("host", "127.0.0.1:81")]);
        assert_eq!(ask(), Verdict::Redirect(format!("/?{token}")));
        assert!(matches!(ask(), Verdict::Refuse(_)));
    }
}
