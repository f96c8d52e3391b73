/** Serves the routes that create a token and describe a credential. */
import type { IncomingMessage } from 'node:http';
import { Controller, Get, HttpCode, Post, Req } from '@nestjs/common';
import { ApiPropertyOptional, ApiTags } from '@nestjs/swagger';
import {
  ArrayMaxSize,
  ArrayNotEmpty,
  IsArray,
  IsIn,
  IsNumber,
  IsOptional,
  IsString,
  Max,
  MaxLength,
  Min,
} from 'class-validator';
import { checkLabels, checkRunId } from '#libs/events';
import { KEY_ROLES, type KeyRole } from '#libs/store';
import { Field, Operation, OptionalField, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, choice, either, list, NAME, nullable, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { JsonBody } from '../http/json-body.js';
import { invalidRequest } from '../http/respond.js';
import { CredentialOf, Needs } from './access.guard.js';
import { secretInHeader } from './secrets.js';
import { Tokens, type Grant } from './tokens.js';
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

  @IsOptional()
  @MaxLength(256)
  @IsString()
  @ApiPropertyOptional({ description: 'Who holds it: the `actor` of its answers, cancels and messages.' })
  subject?: string;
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

class Identity extends Permissions {
  @Field(NAME, 'The tenant that the request acts in.') tenant!: string;
  @Field(BOOLEAN, 'Whether it is a key from the settings, which may act in any tenant.') root!: boolean;
  @Field(either(choice(KEY_ROLES), { type: 'null' }), 'Null for a token.') role!: KeyRole | null;
}

@ApiTags('Access')
@Controller('v1')
export class TokensController {
  constructor(private readonly tokens: Tokens) {}

  @Post('tokens')
  @HttpCode(200)
  @Operation('createToken', 'Create a token', 'Give exactly one of `run_id`, `run_ids` and `labels`.')
  @Returns(200, 'The token.', IssuedToken)
  async issue(
    @CredentialOf() issuer: Credential,
    @JsonBody(TokenRequest, ['run_id', 'run_ids', 'labels']) body: TokenRequest,
    @Req() request: IncomingMessage,
  ): Promise<IssuedToken> {
    const grant = { ...grantOf(body), actor: body.subject || undefined };
    const { token, expiresAt } = await this.tokens.issue(
      issuer,
      secretInHeader(request)!,
      grant,
      body.expires_in ?? HOUR,
    );
    return { token, ...describe({ ...grant, expiresAt }) };
  }

  @Get('whoami')
  @Needs('any')
  @Operation('whoami', 'Show what the credential may do')
  @Returns(200, 'Null stands for no restriction.', Identity)
  whoami(@CredentialOf() credential: Credential): Identity {
    const { tenant, root = false, role = null } = credential;
    return { ...describe(credential), tenant, root, role };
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
