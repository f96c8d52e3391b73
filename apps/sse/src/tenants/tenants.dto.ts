/** Describes and checks the bodies of the routes for tenants. */
import { ApiPropertyOptional } from '@nestjs/swagger';
import { ArrayMaxSize, IsArray, IsInt, IsNumber, IsOptional, IsString, Max, Min } from 'class-validator';
import { quote } from '#libs/events';
import { checkRules } from '#libs/redaction';
import { queryableText, type TenantChange, type TenantLimits } from '#libs/store';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { BOOLEAN, integer, list, NAME, nullable, NUMBER, ref, TEXT, TIME } from '../api-docs/schemas.js';
import { validated } from '../http/json-body.js';
import { checkName } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';

export const CENTURY = 100 * 365 * 86_400;
const MOST_PATTERNS = 100;

class Limits {
  @IsOptional()
  @Min(0)
  @IsInt()
  @OptionalField(integer(0), 'How many runs may be running at once.')
  running_runs?: number;

  @IsOptional()
  @Min(0)
  @IsInt()
  @OptionalField(integer(0), 'How many bytes of events may be published in a day.')
  bytes_per_day?: number;

  @IsOptional()
  @Min(1)
  @IsInt()
  @OptionalField(integer(1), "Over all of the tenant's keys and tokens.")
  requests_per_second?: number;
}

export class TenantBody {
  @OptionalField(NAME)
  name?: unknown;

  @OptionalField(ref(Limits), 'Replaces all the limits.')
  limits?: unknown;

  @IsOptional()
  @Max(CENTURY)
  @Min(1)
  @IsNumber()
  @ApiPropertyOptional({ description: 'Seconds for which a run is kept after it ends.' })
  retention?: number | null;

  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(MOST_PATTERNS)
  @IsArray()
  @ApiPropertyOptional({ description: '`secrets`, and regular expressions.' })
  redact?: string[] | null;
}

export class Tenant {
  @Field(NAME) id!: string;
  @Field(nullable(NAME)) name!: string | null;
  @Field(Limits) limits!: TenantLimits;
  @Field(nullable(NUMBER)) retention!: number | null;
  @Field(list(TEXT)) redact!: string[];
  @Field(BOOLEAN, 'It is deleted, and its data is not all gone yet.') erasing!: boolean;
  @Field(TIME) created_at!: Date;
}

/** A field that is left out stays as it is, and null resets one. */
export function changeOf({ name, limits, retention, redact }: TenantBody): TenantChange {
  return {
    name: name == null ? name : checkName('name', name),
    limits: limits === undefined ? undefined : checkLimits(limits ?? {}),
    retention,
    redact: redact === undefined ? undefined : checkRedact(redact ?? []),
  };
}

function checkLimits(given: unknown): TenantLimits {
  const limits = Object.entries(validated(Limits, given, '"limits"'));
  return Object.fromEntries(limits.filter(([, limit]) => limit != null));
}

function checkRedact(patterns: string[]): string[] {
  const unfit = patterns.find((pattern) => pattern === '' || queryableText(pattern) !== pattern);
  if (unfit === undefined) return checkRules(patterns);
  throw invalidRequest(`An item of "redact" must be "secrets" or a regular expression; got ${quote(unfit)}.`);
}
