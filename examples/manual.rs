//! Compiles the Rust snippets of the README and the manual. List every page that has one.
//!
//! Each page has a module of its own, so that a failure names the page and the line.

#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../README.md")]
    mod readme {}

    #[doc = include_str!("../docs/guide.md")]
    mod guide {}

    #[doc = include_str!("../docs/inbox.md")]
    mod inbox {}

    #[doc = include_str!("../docs/operator.md")]
    mod operator {}

    #[doc = include_str!("../docs/options.md")]
    mod options {}

    #[doc = include_str!("../docs/outbox.md")]
    mod outbox {}

    #[doc = include_str!("../docs/senders.md")]
    mod senders {}

    #[doc = include_str!("../docs/steps.md")]
    mod steps {}

    #[doc = include_str!("../docs/stores.md")]
    mod stores {}

    #[doc = include_str!("../docs/testing.md")]
    mod testing {}

    #[doc = include_str!("../docs/stores/postgres.md")]
    mod postgres {}

    #[doc = include_str!("../docs/stores/redis.md")]
    mod redis {}

    #[doc = include_str!("../docs/stores/sqlite.md")]
    mod sqlite {}

    #[doc = include_str!("../docs/stores/sqlserver.md")]
    mod sqlserver {}
}
