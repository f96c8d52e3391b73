/** Serves the routes that create a token and describe a credential. */
import { Controller, Get, HttpCode, Post } from '@nestjs/common';
import { ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import { ArrayMaxSize, ArrayNotEmpty, IsArray, IsIn, IsNumber, IsOptional, Max, Min } from 'class-validator';
import { checkLabels, checkRunId } from '#libs/events';
import { Field, Operation, OptionalField, Returns } from '../api-docs/decorators.js';
import { choice, list, NAME, nullable, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { CredentialOf, Needs } from './access.guard.js';
import { Authenticator, type Grant } from './authenticator.js';
import { TOKEN_SCOPES, type Credential, type Scope } from '../credentials/credential.js';

const HOUR = 3_600;
/** A token must fit into a request header. */
const MOST_RUN_IDS = 50;

class TokenRequest {
  @OptionalField(NAME)
  run_id?: unknown;

  @IsOptional()
  @ArrayMaxSize(MOST_RUN_IDS)
  @ArrayNotEmpty()
  @IsArray()
  @OptionalField(list(NAME))
  run_ids?: unknown[];

  @OptionalField(ref('Labels'), 'Covers every run that has these. Such a token cannot publish.')
  labels?: unknown;

  @IsOptional()
  @Max(30 * 24 * HOUR)
  @Min(1)
  @IsNumber()
  @ApiPropertyOptional({ description: 'Seconds; an hour by default.' })
  expires_in?: number;

  @IsOptional()
  @IsIn(TOKEN_SCOPES, { each: true })
  @ArrayNotEmpty()
  @IsArray()
  @ApiPropertyOptional({ description: '`read` by default.' })
  scopes?: Scope[];
}

class Permissions {
  @Field(list(choice([...TOKEN_SCOPES, 'manage']))) scopes!: readonly Scope[];
  @Field(nullable(list(NAME))) run_ids!: readonly string[] | null;
  @Field(nullable(ref('Labels'))) labels!: Record<string, string> | null;
  @Field(nullable(TIME)) expires_at!: Date | null;
}

class IssuedToken extends Permissions {
  @Field(TEXT) token!: string;
}

@ApiTags('Access')
@Controller('v1')
export class TokensController {
  constructor(private readonly authenticator: Authenticator) {}

  @Post('tokens')
  @HttpCode(200)
  @Operation('createToken', 'Create a token', 'Give exactly one of `run_id`, `run_ids` and `labels`.')
  @Returns(200, 'The token.', IssuedToken)
  async issue(
    @CredentialOf() issuer: Credential,
    @JsonBody(TokenRequest, ['run_id', 'run_ids', 'labels']) body: TokenRequest,
  ): Promise<IssuedToken> {
    const grant = grantOf(body);
    const { token, expiresAt } = await this.authenticator.issue(issuer, grant, body.expires_in ?? HOUR);
    return { token, ...describe({ ...grant, expiresAt: expiresAt.getTime() }) };
  }

  @Get('whoami')
  @Needs('any')
  @Operation('whoami', 'Show what the credential may do')
  @Returns(200, 'Null stands for no restriction.', Permissions)
  whoami(@CredentialOf() credential: Credential): Permissions {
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

function describe({ scopes, runIds, labels, expiresAt }: Omit<Credential, 'id' | 'tenant'>): Permissions {
  return {
    scopes,
    run_ids: runIds ?? null,
    labels: labels ?? null,
    expires_at: expiresAt ? new Date(expiresAt) : null,
  };
}
