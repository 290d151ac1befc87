//! Checks that each link between the repository's Markdown files leads to a file and a heading.

use std::fs;
use std::path::{Path, PathBuf};

fn markdown_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let entry = entry.unwrap();
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || name == "target" || name == "node_modules" {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            files.extend(markdown_files(&entry.path()));
        } else if name.ends_with(".md") {
            files.push(entry.path());
        }
    }
    files
}

/// The text of a page without its blocks of code.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

fn link_targets(prose: &str) -> impl Iterator<Item = &str> {
    let starts = prose.split("](").skip(1);
    starts.filter_map(|rest| rest.split(')').next())
}

/// The anchor that GitHub gives to a heading.
fn anchor_of(heading: &str) -> String {
    let title = heading.trim_start_matches('#').trim();
    let mut anchor = title.to_lowercase().replace(' ', "-");
    anchor.retain(|character| character.is_alphanumeric() || "-_".contains(character));
    anchor
}

fn fault_of(page: &Path, target: &str) -> Option<&'static str> {
    let (path, anchor) = target.split_once('#').unwrap_or((target, ""));
    let file = match path {
        "" => page.to_owned(),
        path => page.parent().unwrap().join(path),
    };
    if !file.exists() {
        return Some("no such file");
    }
    if anchor.is_empty() {
        return None;
    }
    let text = prose(&file);
    let headings = text.lines().filter(|line| line.starts_with('#'));
    match headings.filter(|line| anchor_of(line) == anchor).count() {
        0 => Some("no such heading"),
        1 => None,
        _ => Some("several headings have this anchor"),
    }
}

#[test]
fn every_relative_link_leads_to_a_file_and_one_heading() {
    let mut checked = 0;
    let mut broken = Vec::new();
    for page in markdown_files(Path::new(env!("CARGO_MANIFEST_DIR"))) {
        let text = prose(&page);
        for target in link_targets(&text).filter(|target| !target.contains("://")) {
            checked += 1;
            if let Some(fault) = fault_of(&page, target) {
                broken.push(format!("{}: {target}: {fault}", page.display()));
            }
        }
    }
    assert!(checked > 0, "no link was found");
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}
