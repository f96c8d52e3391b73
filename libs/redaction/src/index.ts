// This library replaces secrets in events, on their way into the log. It does no I/O.
export { checkRules, splitRules } from './rules.js';
export { Redactor } from './redactor.js';
