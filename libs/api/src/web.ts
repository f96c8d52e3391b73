// This is what `#libs/api` gives in browser, worker and neutral bundles, by the conditions in package.json.
export { FetchApi as Api } from './fetch-api.js';
export { runPath } from './request.js';
export { errorOfProblem } from './problem.js';
export { retryPause, retryTemporary } from './retry.js';
