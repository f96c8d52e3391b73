import { serverErrors } from './server-checks.js';

const healthy = {
  encoding: 'UTF8',
  standby: false,
  readOnly: false,
  connectionLimit: 97,
  replicas: 0,
  waitsForReplica: false,
};

test('Postgres older than 14 is refused by name', () => {
  expect(serverErrors({ ...healthy, versionNumber: 140000, version: '14.0' })).toEqual([]);
  expect(serverErrors({ ...healthy, versionNumber: 130022, version: '13.22' })).toMatchObject([
    { check: 'postgres-version', problem: expect.stringMatching(/Postgres 13\.22.*Postgres 14 or later/) },
  ]);
});
