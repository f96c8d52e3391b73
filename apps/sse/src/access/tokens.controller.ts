import { Controller, Get, HttpCode, Post } from '@nestjs/common';
import { ArrayMaxSize, ArrayNotEmpty, IsArray, IsIn, IsNumber, IsOptional, Max, Min } from 'class-validator';
import { checkLabels, checkRunId } from '#libs/events';
import { JsonBody } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { CredentialOf, Needs } from './access.guard.js';
import { Authenticator, type Grant } from './authenticator.js';
import { TOKEN_SCOPES, type Credential, type Scope } from './credential.js';

const HOUR = 3_600;
/** A token must fit into a request header. */
const MOST_RUN_IDS = 50;

class TokenRequest {
  run_id?: unknown;

  @IsOptional()
  @ArrayMaxSize(MOST_RUN_IDS)
  @ArrayNotEmpty()
  @IsArray()
  run_ids?: unknown[];

  labels?: unknown;

  @IsOptional()
  @Max(30 * 24 * HOUR)
  @Min(1)
  @IsNumber()
  expires_in?: number;

  @IsOptional()
  @IsIn(TOKEN_SCOPES, { each: true })
  @ArrayNotEmpty()
  @IsArray()
  scopes?: Scope[];
}

@Controller('v1')
export class TokensController {
  constructor(private readonly authenticator: Authenticator) {}

  @Post('tokens')
  @HttpCode(200)
  async issue(@CredentialOf() issuer: Credential, @JsonBody(TokenRequest) body: TokenRequest): Promise<object> {
    const grant = grantOf(body);
    const { token, expiresAt } = await this.authenticator.issue(issuer, grant, body.expires_in ?? HOUR);
    return { token, ...describe({ ...grant, expiresAt: expiresAt.getTime() }) };
  }

  @Get('whoami')
  @Needs('any')
  whoami(@CredentialOf() credential: Credential): object {
    return describe(credential);
  }
}

function grantOf({ run_id, run_ids, labels, scopes: given }: TokenRequest): Grant {
  const scopes = given ?? ['read'];
  if ([run_id, run_ids, labels].filter((field) => field != null).length !== 1) {
    throw invalidRequest('A token needs exactly one of "run_id", "run_ids" and "labels".');
  }
  if (labels == null) return { scopes, runIds: (run_ids ?? [run_id]).map(checkRunId) };
  const checked = checkLabels(labels);
  if (Object.keys(checked).length === 0) throw invalidRequest('"labels" must hold at least one label.');
  if (scopes.includes('publish'))
    throw invalidRequest('A token for labels cannot publish, since a publisher can change labels.');
  return { scopes, labels: checked };
}

function describe({ scopes, runIds, labels, expiresAt }: Omit<Credential, 'id'>): object {
  return {
    scopes,
    run_ids: runIds ?? null,
    labels: labels ?? null,
    expires_at: expiresAt ? new Date(expiresAt) : null,
  };
}
