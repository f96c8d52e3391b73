// This module names what the server stores in place of a secret.

export const REDACTED = '[REDACTED]';
