export { AddressGuard } from './address-guard.js';
export { checkEndpointUrl } from './endpoint-url.js';
export { guardedConnector } from './guarded-connector.js';
export { newSecret, SecretBox } from './secrets.js';
export { checkTypes, labelsMatch, typeFilter } from './selection.js';
export { Sender, type Outcome } from './sender.js';
export { messageId, signedHeaders, signingKey } from './signing.js';
