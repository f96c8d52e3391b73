export * from './dead-letters.js';
export * from './endpoints.js';
export * from './lanes.js';
