//! The names by which statements and scripts speak of a key's state.

use crate::store::KeyState;

/// The name of `state`.
pub fn key_state_name(state: KeyState) -> &'static str {
    match state {
        KeyState::InProgress => "in_progress",
        KeyState::Abandoned => "abandoned",
        KeyState::Completed => "completed",
        KeyState::Failed => "failed",
    }
}

/// Undoes [`key_state_name`].
pub fn key_state_named(name: &str) -> Option<KeyState> {
    use KeyState::{Abandoned, Completed, Failed, InProgress};
    [InProgress, Abandoned, Completed, Failed]
        .into_iter()
        .find(|state| key_state_name(*state) == name)
}
