import { TOKEN_SCOPES } from '../access/credential.js';
import { body, json, type Topic } from './operation.js';
import { about, choice, list, NAME, nullable, object, ref, seconds, TEXT, TIME } from './schema.js';

const GRANT = {
  scopes: list(choice([...TOKEN_SCOPES, 'manage'])),
  run_ids: nullable(list(NAME)),
  labels: nullable(ref('Labels')),
  expires_at: nullable(TIME),
};

export const access: Topic = {
  name: 'Access',
  description: 'Tokens for browsers and agents.',
  operations: {
    'POST /v1/tokens': {
      id: 'createToken',
      summary: 'Create a token',
      description: 'Give exactly one of `run_id`, `run_ids` and `labels`.',
      scope: 'manage',
      body: body(
        object(
          {},
          {
            run_id: NAME,
            run_ids: list(NAME, 50),
            labels: about('Covers every run that has these. Such a token cannot publish.', ref('Labels')),
            scopes: about('`read` by default.', list(choice(TOKEN_SCOPES))),
            expires_in: about('Seconds; an hour by default.', seconds(1, 30 * 86_400)),
          },
        ),
      ),
      responses: { 200: json('The token.', object({ token: TEXT, ...GRANT })) },
    },
    'GET /v1/whoami': {
      id: 'whoami',
      summary: 'Show what the credential may do',
      scope: 'any',
      responses: { 200: json('Null stands for no restriction.', object(GRANT)) },
    },
  },
};
