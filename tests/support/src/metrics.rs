//! Reading what a Prometheus recorder renders.

/// The lines of `rendered` whose metric's name starts with `prefix`, sorted.
pub fn series<'a>(rendered: &'a str, prefix: &str) -> Vec<&'a str> {
    let lines = rendered.lines();
    let mut series: Vec<_> = lines.filter(|line| line.starts_with(prefix)).collect();
    series.sort_unstable();
    series
}
