import { Controller, Get, HttpCode, Post } from '@nestjs/common';
import { ArrayNotEmpty, IsArray, IsIn, IsNumber, IsOptional, Max, Min } from 'class-validator';
import { checkRunId } from '#libs/events';
import { JsonBody } from '../http/json-body.js';
import { CredentialOf, Needs } from './access.guard.js';
import { Authenticator } from './authenticator.js';
import { TOKEN_SCOPES, type Credential, type Scope } from './credential.js';

const HOUR = 3_600;

class TokenRequest {
  run_id?: unknown;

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
    const grant = { runId: checkRunId(body.run_id), scopes: body.scopes ?? (['read'] as const) };
    const { token, expiresAt } = await this.authenticator.issue(issuer, grant, body.expires_in ?? HOUR);
    return { token, run_id: grant.runId, scopes: grant.scopes, expires_at: expiresAt };
  }

  @Get('whoami')
  @Needs('any')
  describe(@CredentialOf() { scopes, runId, expiresAt }: Credential): object {
    return { scopes, run_id: runId ?? null, expires_at: expiresAt ? new Date(expiresAt) : null };
  }
}
