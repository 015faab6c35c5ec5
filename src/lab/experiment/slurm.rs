//! `manetlab submit`: a study as a Slurm job array of shards, and a job that reports on them.

use std::ffi::OsStr;
use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, anyhow, ensure};

use super::resume::Writer;
use super::study::{Flags, Study};
use crate::cli;
use crate::lab::net::find_program;
use crate::lab::results::{Directory, SLURM, printable, shell_words, slug};

/// The arguments of `manetlab submit`.
#[derive(clap::Args)]
#[group(id = "submit")]
pub struct Args {
    #[command(flatten)]
    flags: Flags,
    /// Where the results and the logs go; an unfinished study there is resumed
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// How many tasks the job array has
    #[arg(long, value_name = "N")]
    shards: NonZero<u32>,
    /// Print the job scripts, and neither write nor submit anything
    #[arg(long)]
    dry_run: bool,
    /// Options for sbatch, such as --time=2:00:00 --cpus-per-task=8
    #[arg(last = true, value_name = "SBATCH_OPTION")]
    options: Vec<String>,
}

/// One call of `sbatch`.
struct Submission {
    /// Below the results directory.
    file: String,
    script: String,
    /// The options on the command line, which override those in the script.
    options: Vec<String>,
}

/// Checks the study, writes its manifest and submits its two jobs.
pub fn run(args: Args) -> Result<()> {
    let study = Study::load(&args.flags, Some(args.shards))?;
    let (shards, runs) = (args.shards, study.manifest.grid().runs());
    ensure!(
        shards.get() as usize <= runs,
        "--shards {shards} would leave shards with no run; give at most {runs}"
    );
    let directory = Directory::at(&args.out);
    let (manifest, resume) = (&study.manifest, args.flags.resume);
    let writer = Writer { directory: &directory, manifest, shard: None, resume };
    let [array, report] = submissions(&args, &slug(&study.scenario.name))?;
    if args.dry_run {
        writer.inspect()?;
        let scripts = [array.show(&directory), report.after("ARRAY_JOB_ID").show(&directory)];
        return cli::print(scripts.join("\n").trim_end());
    }

    let sbatch = find_program("sbatch").map_err(|_| {
        anyhow!("sbatch is not on the PATH; submit from a Slurm login node, or see the job scripts with --dry-run")
    })?;
    let found = writer.enter()?;
    let array = match array.submit(&sbatch, &directory) {
        Ok((job, _)) => job,
        Err(error) => {
            if found.is_new {
                directory.release();
            }
            return Err(error.context("nothing was submitted"));
        }
    };
    cli::print(format_args!("job {array}: {runs} runs in {shards} shards"))?;
    let out = args.out.display();
    let (report, succeeded) =
        report.after(&array).submit(&sbatch, &directory).with_context(|| {
            format!(
                "the report has no job, so run `manetlab report {out}` when job {array} has ended"
            )
        })?;
    let [page, logs] = ["report.html", SLURM].map(|name| args.out.join(name));
    cli::print(format_args!("job {report}: {}\nlogs: {}", page.display(), logs.display()))?;
    ensure!(succeeded, "job {report} wrote no report; see its log");
    Ok(())
}

/// The job array and the report job.
fn submissions(args: &Args, name: &str) -> Result<[Submission; 2]> {
    let Args { flags, shards, .. } = args;
    let here = std::env::current_dir().context("cannot find the working directory")?;
    let program = std::env::current_exe().context("cannot find the path of manetlab")?;
    for path in flags.scenario.traffic.iter().chain([&flags.scenario.scenario]) {
        text(path)?;
    }
    let (out, program) = (here.join(&args.out), text(&program)?);
    let (out, enter) = (text(&out)?, shell_words(["cd", text(&here)?]));
    let script = |directives: &[String], command: String| {
        let directives: String = directives.iter().map(|it| format!("#SBATCH {it}\n")).collect();
        format!("#!/bin/sh\n{directives}{enter} || exit\nexec {command}\n")
    };
    // In the path of a log, `%` starts a pattern, and a backslash turns all patterns off.
    ensure!(
        !out.contains('\\'),
        "Slurm cannot write logs in {out}; give an --out with no backslash"
    );
    let log = |name| vec![format!("--output={}/{SLURM}/{name}.log", out.replace('%', "%%"))];

    let jobs = match flags.jobs {
        Some(jobs) => format!(" --jobs={jobs}"),
        None if flags.virtual_time => r#" --jobs="${SLURM_CPUS_ON_NODE:-1}""#.to_owned(),
        None => String::new(),
    };
    let run = [vec![program.into(), "run".into()], flags.arguments(), vec![format!("--out={out}")]];
    let run = shell_words(run.concat());
    let array = Submission {
        file: format!("{SLURM}/shards.sh"),
        script: script(
            &[format!("--job-name={name}"), format!("--array=1-{shards}")],
            format!(r#"{run} --shard="$SLURM_ARRAY_TASK_ID/{shards}"{jobs}"#),
        ),
        options: [log("shard-%a-job-%A"), args.options.clone()].concat(),
    };
    let report = Submission {
        file: format!("{SLURM}/report.sh"),
        script: script(
            &[format!("--job-name={name}-report")],
            shell_words([program, "report", out]),
        ),
        options: [log("report-job-%j"), without_array(&args.options)].concat(),
    };
    Ok([array, report])
}

/// The options but for `--array`, with which a user may limit the tasks that run at once.
fn without_array(options: &[String]) -> Vec<String> {
    let (mut kept, mut options) = (Vec::new(), options.iter());
    while let Some(option) = options.next() {
        if option == "--array" || option == "-a" {
            options.next();
        } else if !option.starts_with("--array=") && !option.starts_with("-a") {
            kept.push(option.clone());
        }
    }
    kept
}

fn text(path: &Path) -> Result<&str> {
    path.to_str().with_context(|| format!("the path {} is not UTF-8; rename it", path.display()))
}

impl Submission {
    /// Makes it wait until every task of an array has ended, whether well or not.
    fn after(mut self, array: &str) -> Submission {
        self.options.push(format!("--dependency=afterany:{array}"));
        self
    }

    fn arguments(&self, directory: &Directory) -> Vec<String> {
        let script = Path::new(".").join(directory.path()).join(&self.file).display().to_string();
        [vec!["--parsable".to_owned()], self.options.clone(), vec![script]].concat()
    }

    fn show(&self, directory: &Directory) -> String {
        format!("# sbatch {}\n{}", printable(&shell_words(self.arguments(directory))), self.script)
    }

    /// Writes the script and submits it. Gives the job's ID, and `false` if `--wait` saw it fail.
    fn submit(&self, sbatch: impl AsRef<OsStr>, directory: &Directory) -> Result<(String, bool)> {
        directory.write(&self.file, &self.script)?;
        directory.hand_over();
        let output = Command::new(sbatch).args(self.arguments(directory)).output();
        let output = output.context("cannot start sbatch")?;
        let [answer, remarks] =
            [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
        // The ID may be followed by `;CLUSTER`. With `--wait`, a job that fails has an ID too.
        let mut ids = answer.lines().filter_map(|line| line.trim().split(';').next());
        let id = ids.rfind(|id| id.parse::<u64>().is_ok()).with_context(|| {
            let remarks = printable(remarks.trim());
            format!("sbatch made no job ({}): {remarks}; check the options after --", output.status)
        })?;
        eprint!("{remarks}");
        Ok((id.to_owned(), output.status.success()))
    }
}
