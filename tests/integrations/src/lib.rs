//! Compiles the snippets of the manual's pages on publishers and monitoring.

#[cfg(doctest)]
mod manual {
    #[cfg(feature = "kafka")]
    #[doc = include_str!("../../../docs/publishers.md")]
    mod publishers {}

    #[doc = include_str!("../../../docs/monitoring.md")]
    mod monitoring {}
}
