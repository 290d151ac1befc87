//! The file in which the servers and the harness note what happens, in the order that it happens.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;

use tempfile::NamedTempFile;

pub(crate) struct Journal(NamedTempFile);

impl Journal {
    pub(crate) fn new() -> Self {
        Self(tempfile::Builder::new().append(true).tempfile().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    /// Appends a line as the servers do, so that the file orders it among theirs.
    pub(crate) fn note(&self, line: &str) {
        let line = format!("\n{line}.");
        self.0.as_file().write_all(line.as_bytes()).unwrap();
    }

    /// Leaves out the lines that a kill cut short.
    pub(crate) fn lines(&self) -> impl Iterator<Item = String> {
        let lines = BufReader::new(File::open(self.path()).unwrap()).lines();
        lines.filter_map(|line| line.unwrap().strip_suffix('.').map(str::to_owned))
    }
}
