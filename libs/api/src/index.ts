export { Api, runPath, type ApiRequest } from './api.js';
export { retryTemporary, type RetryOptions } from './retry.js';
