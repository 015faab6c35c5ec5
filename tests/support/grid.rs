//! A drawing that tests in namespaces and in virtual time both use.

/// The drawing of a square grid, whose nodes are named by row and column: `00`, `01` and so on.
pub fn grid(side: usize) -> String {
    let line = |name: &dyn Fn(usize) -> String| (0..side).map(name).collect::<Vec<_>>().join("-");
    let rows = (0..side).map(|row| line(&|column| format!("{row}{column}")));
    let columns = (0..side).map(|column| line(&|row| format!("{row}{column}")));
    rows.chain(columns).collect::<Vec<_>>().join(" ")
}
