/** Describes the bodies of the routes for API keys. */
import { ApiPropertyOptional } from '@nestjs/swagger';
import { IsIn, IsNumber, IsOptional, Max, Min } from 'class-validator';
import { KEY_ROLES, type KeyRole } from '#libs/store';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { choice, NAME, nullable, TEXT, TIME } from '../api-docs/schemas.js';
import { CENTURY } from './tenants.dto.js';

export class NewKey {
  @OptionalField(NAME, 'By default the one that the request acts in.')
  tenant?: unknown;

  @IsIn(KEY_ROLES)
  @Field(choice(KEY_ROLES))
  role!: KeyRole;

  @OptionalField(NAME, 'The `actor` of its answers, cancels and messages.')
  name?: unknown;

  @IsOptional()
  @Max(CENTURY)
  @Min(1)
  @IsNumber()
  @ApiPropertyOptional({ description: 'Seconds. It never outlives the expiry of the key that creates it.' })
  expires_in?: number;
}

export class Key {
  @Field(TEXT) id!: string;
  @Field(NAME) tenant!: string;
  @Field(choice(KEY_ROLES)) role!: KeyRole;
  @Field(nullable(NAME)) name!: string | null;
  @Field(TIME) created_at!: Date;
  @Field(nullable(TIME)) expires_at!: Date | null;
  @Field(nullable(TIME), 'It trails by a few seconds.') last_used_at!: Date | null;
}

export class CreatedKey extends Key {
  @Field(TEXT) key!: string;
}
