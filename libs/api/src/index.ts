// This library is the client of the HTTP API that the emitter and the CLI use. web.ts is its entry outside Node.
export { Api, type NodeApiRequest as ApiRequest } from './node-api.js';
export { runPath } from './request.js';
export { errorOfProblem } from './problem.js';
export { retryPause, retryTemporary, type RetryOptions } from './retry.js';
