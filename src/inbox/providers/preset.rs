//! The methods and trait implementations that the built-in providers share.

/// Gives a provider that has `rules` the setters for them, and its conversion to a `Provider`.
///
/// A provider that wraps another names the field that holds it, as in `GenericHmac.sender`.
///
/// Each word after the colon adds one more thing. All but `parser` need a `scheme` too.
///
/// | Word | Adds |
/// | --- | --- |
/// | `parser` | A `Parser` that applies the rules |
/// | `verifier` | A `Verifier` that checks the scheme |
/// | `signer` | Signing by the scheme, for tests |
/// | `secret` | The setter for one more secret |
/// | `public_key` | The setter for one more public key |
/// | `tolerance` | The setter for the age of a signed time |
macro_rules! preset {
    ($provider:ident $(.$inner:ident)? $(: $($part:ident),+)?) => {
        $($(preset!(@$part $provider);)+)?

        impl $provider {
            /// Replaces the key, as for a second account with the same sender.
            ///
            /// It is the last segment of the URL: 1 to 64 ASCII letters, digits, `_` and `-`. It is
            /// also part of every message's identity, so changing it later forgets which events
            /// have been seen.
            #[must_use]
            pub fn key(mut self, key: impl Into<String>) -> Self {
                self$(.$inner)?.rules.key = key.into();
                self
            }

            /// Replaces the rule for the event's id. Events for which it finds none are told apart
            /// by their bodies.
            ///
            /// Of two different events with one id, the second is dropped as a duplicate. So unless
            /// the sender promises a unique id, use
            /// [`Field::content_without`](crate::inbox::Field::content_without).
            #[must_use]
            pub fn event_id(mut self, rule: $crate::inbox::Field) -> Self {
                self$(.$inner)?.rules.replace_event_id(rule);
                self
            }

            /// Replaces the rule for the event's type. Events for which it finds none are refused,
            /// except in a batch, where their type is `unknown`.
            #[must_use]
            pub fn event_type(mut self, rule: $crate::inbox::Field) -> Self {
                self$(.$inner)?.rules.event_type = rule;
                self
            }

            /// Replaces the rule for the action, which refines the type and which handlers can
            /// match on.
            #[must_use]
            pub fn action(mut self, rule: $crate::inbox::Field) -> Self {
                self$(.$inner)?.rules.action = rule;
                self
            }

            /// Replaces the rule for what an event is about. The events of one entity run one at a
            /// time, so a broad entity limits throughput.
            #[must_use]
            pub fn entity(mut self, rule: $crate::inbox::Field) -> Self {
                self$(.$inner)?.rules.entity = rule;
                self
            }

            /// Replaces the rule for whose event it is. The tenant is part of every message's
            /// identity, so changing the rule later can let an old event in again.
            #[must_use]
            pub fn tenant(mut self, rule: $crate::inbox::Field) -> Self {
                self$(.$inner)?.rules.replace_tenant(rule);
                self
            }

            /// Replaces all the answers to the sender. A sender resends an event whose answer it
            /// does not take for a success.
            #[must_use]
            pub fn replies(mut self, replies: $crate::inbox::Replies) -> Self {
                self$(.$inner)?.rules.protocol.replies = replies;
                self
            }
        }

        impl From<$provider> for $crate::inbox::Provider {
            fn from(built_in: $provider) -> Self {
                Self::new(built_in$(.$inner)?.rules.key.clone(), built_in.clone(), built_in)
            }
        }
    };

    (@parser $provider:ident) => {
        impl $crate::inbox::Parser for $provider {
            fn parse(
                &self,
                webhook: &$crate::inbox::Webhook,
            ) -> Result<$crate::inbox::ParsedEvent, $crate::inbox::WebhookError> {
                self.rules.apply(webhook)
            }

            fn validate(&self) -> Result<(), $crate::ConfigError> {
                self.rules.check()
            }
        }
    };

    (@verifier $provider:ident) => {
        #[async_trait::async_trait]
        impl $crate::inbox::Verifier for $provider {
            async fn verify(
                &self,
                webhook: &$crate::inbox::Webhook,
            ) -> Result<(), $crate::inbox::WebhookError> {
                self.scheme.check(webhook)
            }

            fn validate(&self) -> Result<(), $crate::ConfigError> {
                $crate::inbox::Verifier::validate(&self.scheme)
            }

            fn protocol(&self) -> $crate::inbox::Protocol {
                self.rules.protocol.clone()
            }
        }
    };

    (@signer $provider:ident) => {
        #[cfg(feature = "testing")]
        impl $crate::inbox::contract::Sign for $provider {
            fn sign_webhook(
                &self,
                webhook: $crate::inbox::Webhook,
            ) -> Result<$crate::inbox::Webhook, $crate::inbox::WebhookError> {
                $crate::inbox::contract::Sign::sign_webhook(&self.scheme, webhook)
            }
        }
    };

    (@secret $provider:ident) => {
        impl $provider {
            /// Accepts one more secret, for rotation. White space around it is ignored.
            ///
            /// # Errors
            /// If the secret is empty.
            pub fn secret(mut self, secret: impl AsRef<[u8]>) -> Result<Self, $crate::ConfigError> {
                self.scheme = self.scheme.secret(secret.as_ref().trim_ascii())?;
                Ok(self)
            }
        }
    };

    (@public_key $provider:ident) => {
        impl $provider {
            /// Accepts one more public key, for rotation.
            ///
            /// # Errors
            /// If it is not a key of the sender's kind.
            pub fn public_key(
                mut self,
                key: impl AsRef<[u8]>,
            ) -> Result<Self, $crate::ConfigError> {
                self.scheme = self.scheme.secret(key)?;
                Ok(self)
            }
        }
    };

    (@tolerance $provider:ident) => {
        impl $provider {
            /// How far the signed time may be from this machine's, either way. The type's
            /// description gives the default. More lets a captured request be replayed for longer;
            /// less refuses real events when clocks drift.
            #[must_use]
            pub fn tolerance(mut self, tolerance: std::time::Duration) -> Self {
                self.scheme = self.scheme.tolerance(tolerance);
                self
            }
        }
    };
}

pub(super) use preset;
