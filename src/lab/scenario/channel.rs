//! `[channel]`: whether the nodes share an 802.11 channel, and its settings.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::args::key_and_value;
use super::fault::{self, Checked, Fault, require, within};
use super::file::File;
use super::layout::Layout;
use crate::lab::channel::{Parameters, Rate, Sensing};
use crate::lab::limits;

const MODELS: &str = "\"ideal\", \"802.11\" or \"ns-2\"";
const MAX_QUEUE: usize = 10_000;
const MAX_SENSING_HOPS: u8 = 8;
const MAX_CAPTURE_DB: f64 = 100.0;
/// ns-2's default radio senses a sender up to 550 m away, and hears it up to 250 m.
const NS2_SENSING: [f64; 2] = [550.0, 250.0];

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value")]
enum Model {
    #[default]
    #[serde(rename = "ideal")]
    Ideal,
    #[serde(rename = "802.11")]
    Dcf,
    /// 802.11 with the defaults of ns-2.
    #[serde(rename = "ns-2")]
    Ns2,
}

impl TryFrom<Value> for Model {
    type Error = String;

    /// Without its quotes, as after `--set`, the name of the standard reads as a number.
    fn try_from(value: Value) -> Result<Model, String> {
        match value.to_string().trim_matches('"') {
            "ideal" => Ok(Model::Ideal),
            "802.11" => Ok(Model::Dcf),
            "ns-2" => Ok(Model::Ns2),
            _ => Err(format!("{value} is not a model; give {MODELS}, whose `rate` picks the PHY")),
        }
    }
}

/// docs/channel.md says what each key means.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ChannelTable {
    model: Model,
    rate: Option<Rate>,
    broadcast_rate: Option<Rate>,
    ack_rate: Option<Rate>,
    tries: Option<u8>,
    rts_cts: Option<bool>,
    rts_threshold: Option<u16>,
    queue: Option<usize>,
    sensing_range: Option<f64>,
    sensing_hops: Option<u8>,
    link_reports: Option<bool>,
    report_control: Option<bool>,
    control_first: Option<bool>,
    flush_on_failure: Option<bool>,
    capture: Option<bool>,
    capture_threshold: Option<f64>,
}

impl ChannelTable {
    /// Fills the keys that are not given with what ns-2 does by default.
    fn like_ns2(self, longest_range: Option<f64>) -> ChannelTable {
        let [sensed, heard] = NS2_SENSING;
        let range = longest_range.map(|range| (range * sensed / heard).min(limits::DISTANCE));
        let (sensing_range, sensing_hops) = match (self.sensing_range, self.sensing_hops) {
            (None, None) => (range, range.is_none().then_some(2)),
            given => given,
        };
        ChannelTable {
            model: Model::Dcf,
            rate: self.rate.or(Some(Rate::DEFAULT.lowest())),
            ack_rate: self.ack_rate.or(self.rate.map(Rate::lowest)),
            rts_cts: self.rts_cts.or(Some(true)),
            sensing_range,
            sensing_hops,
            link_reports: self.link_reports.or(Some(true)),
            report_control: self.report_control.or(Some(false)),
            control_first: self.control_first.or(Some(true)),
            flush_on_failure: self.flush_on_failure.or(Some(true)),
            capture: self.capture.or(Some(true)),
            ..self
        }
    }

    /// `longest_range` is that of any node, unless the links are listed.
    fn resolve(&self, longest_range: Option<f64>) -> Checked<Option<Parameters>> {
        if self.model == Model::Ns2 {
            return self.like_ns2(longest_range).resolve(longest_range);
        } else if self.model == Model::Ideal {
            let keys = Table::try_from(self).map_err(|error| Fault::new("", error))?;
            let Some(key) = keys.keys().find(|&key| key != "model") else { return Ok(None) };
            let message = format!(
                "the ideal medium has no such setting; the models are {MODELS}, so set \
                 model = \"802.11\", or remove this key"
            );
            return Err(Fault::new(key, message));
        }
        let mut parameters = Parameters::new(self.rate.unwrap_or(Rate::DEFAULT));
        let rate = parameters.rate;
        for (key, given, resolved) in [
            ("broadcast_rate", self.broadcast_rate, &mut parameters.broadcast_rate),
            ("ack_rate", self.ack_rate, &mut parameters.ack_rate),
        ] {
            *resolved = given.unwrap_or(*resolved);
            let choices = || rate.family().filter(|&choice| choice <= rate);
            require!(
                choices().any(|choice| choice == *resolved),
                key,
                "{resolved} does not go with a rate of {rate}; give {}",
                Rate::list(choices())
            );
        }
        require!(
            self.rts_cts != Some(false) || self.rts_threshold.is_none(),
            "rts_threshold",
            "`rts_cts = false` switches RTS/CTS off; set rts_cts = true, or remove one of the two"
        );
        parameters.rts_threshold = self.rts_threshold.or((self.rts_cts == Some(true)).then_some(0));
        parameters.tries = within("tries", self.tries.unwrap_or(parameters.tries), 1..=255, "")?;
        let queue = self.queue.unwrap_or(parameters.queue);
        parameters.queue = within("queue", queue, 1..=MAX_QUEUE, " frames")?;
        parameters.sensing = self.sensing(longest_range)?;
        parameters.link_reports = self.link_reports.unwrap_or_default();
        parameters.report_control = self.report_control.unwrap_or(parameters.report_control);
        parameters.control_first = self.control_first.unwrap_or_default();
        parameters.flush_on_failure = self.flush_on_failure.unwrap_or_default();
        parameters.capture = self.capture()?;
        Ok(Some(parameters))
    }

    fn capture(&self) -> Checked<Option<f64>> {
        const KEY: &str = "capture_threshold";
        require!(
            self.capture != Some(false) || self.capture_threshold.is_none(),
            KEY,
            "`capture = false` switches capture off; set capture = true, or remove one of the two"
        );
        let threshold = self.capture_threshold.or(self.capture.filter(|&on| on).map(|_| 10.0));
        threshold.map(|db| within(KEY, db, 1.0..=MAX_CAPTURE_DB, " dB")).transpose()
    }

    fn sensing(&self, longest_range: Option<f64>) -> Checked<Sensing> {
        const KEY: &str = "sensing_range";
        let Some(metres) = self.sensing_range else {
            let hops = self.sensing_hops.unwrap_or(1);
            return within("sensing_hops", hops, 1..=MAX_SENSING_HOPS, "").map(Sensing::Hops);
        };
        require!(
            self.sensing_hops.is_none(),
            KEY,
            "`sensing_hops` says who is sensed too; keep sensing_range or sensing_hops"
        );
        let Some(range) = longest_range else {
            return Err(Fault::new(KEY, "listed links have no length; give sensing_hops instead"));
        };
        let unit = " metres, since a node senses all that it hears";
        within(KEY, metres, range..=limits::DISTANCE, unit).map(Sensing::Range)
    }
}

impl From<Parameters> for ChannelTable {
    fn from(parameters: Parameters) -> ChannelTable {
        let (sensing_hops, sensing_range) = match parameters.sensing {
            Sensing::Hops(hops) => (Some(hops), None),
            Sensing::Range(metres) => (None, Some(metres)),
        };
        ChannelTable {
            model: Model::Dcf,
            rate: Some(parameters.rate),
            broadcast_rate: Some(parameters.broadcast_rate),
            ack_rate: Some(parameters.ack_rate),
            tries: Some(parameters.tries),
            rts_cts: Some(parameters.rts_threshold.is_some()),
            rts_threshold: parameters.rts_threshold,
            queue: Some(parameters.queue),
            sensing_range,
            sensing_hops,
            link_reports: Some(parameters.link_reports),
            report_control: (!parameters.report_control).then_some(false),
            control_first: parameters.control_first.then_some(true),
            flush_on_failure: parameters.flush_on_failure.then_some(true),
            capture: None,
            capture_threshold: parameters.capture,
        }
    }
}

/// The scenario's channel, or `None` for the ideal medium.
pub(super) fn resolve(file: &File, layout: &Layout) -> Checked<Option<Parameters>> {
    let ranges = layout.nodes.iter().map(|node| node.range);
    let longest_range = ranges.reduce(f64::max).filter(|_| layout.links.is_none());
    let channel = file.channel.unwrap_or_default().resolve(longest_range);
    let channel = channel.map_err(|fault| fault.under("channel"))?;
    let radio = file.radio.iter().map(|rule| ("radio".to_owned(), rule));
    let others = (1..).zip(&file.impair).map(|(number, rule)| (format!("impair.{number}"), rule));
    for (table, rule) in radio.chain(others) {
        require!(
            channel.is_none() || rule.rate.is_none(),
            &format!("{table}.rate"),
            "all links of an 802.11 channel share one rate; give channel.rate instead, or set \
             channel.model = \"ideal\""
        );
    }
    Ok(channel)
}

/// The channel of a network with listed links, from a rate and further keys written `KEY=VALUE`.
pub(in crate::lab) fn from_flags(rate: Rate, settings: &[String]) -> anyhow::Result<Parameters> {
    let mut table = Table::new();
    table.insert("model".to_owned(), "802.11".into());
    table.insert("rate".to_owned(), rate.to_string().into());
    for setting in settings {
        let (key, value) = key_and_value(setting, "--channel-set", "rts_cts=true")?;
        table.insert(key.to_owned(), value);
    }
    let resolved = fault::parse(table).and_then(|table: ChannelTable| table.resolve(None));
    let resolved = resolved.map_err(|fault| anyhow::anyhow!("--channel-set {fault}"))?;
    Ok(resolved.unwrap_or(Parameters::new(rate)))
}
