//! The cases of `rules_conformance!`. It is the macro that this release adds, so cases that a store
//! of an earlier release need not pass belong here.

pub(super) mod keys {
    use crate::store::conformance::keys::model;

    /// Passes the list of cases to another macro.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __rules_key_cases {
        ($then:path, $($argument:tt)+) => {
            $then! { $($argument)+;
                model: [
                    every_method_agrees_with_the_rules
                ]
            }
        };
    }

    __rules_key_cases!(
        crate::store::conformance::case_table,
        dyn crate::store::KeyStore
    );
}

pub(super) mod queue {
    use crate::store::conformance::queue::model;

    /// Passes the list of cases to another macro.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __rules_queue_cases {
        ($then:path, $($argument:tt)+) => {
            $then! { $($argument)+;
                model: [
                    every_method_agrees_with_the_rules
                ]
            }
        };
    }

    __rules_queue_cases!(
        crate::store::conformance::case_table,
        dyn crate::store::QueueStore
    );
}
