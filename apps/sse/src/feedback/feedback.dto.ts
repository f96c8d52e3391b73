/** These classes describe feedback as its routes take and give it. */
import { IsNumber, IsOptional, IsString, Max, MaxLength, Min } from 'class-validator';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { BOOLEAN, NAME, nullable, NUMBER, TEXT, TIME } from '../api-docs/schemas.js';

export class FeedbackBody {
  @Max(1) @Min(0) @IsNumber({}, { message: 'score must be a number from 0 to 1' }) score!: number;
  @IsOptional() @MaxLength(10_000) @IsString() comment?: string | null;
  @IsOptional() @MaxLength(256) @IsString() message_id?: string | null;
}

export class Feedback {
  @Field(NAME) run_id!: string;
  @Field(nullable(TEXT), 'Null for feedback on the whole run.') message_id!: string | null;
  @Field(NUMBER) score!: number;
  @Field(nullable(TEXT)) comment!: string | null;
  @Field(nullable(TEXT), "The token's subject, or the key's name.") actor!: string | null;
  @Field(BOOLEAN, 'Whether the caller gave it.') own!: boolean;
  @Field(TIME) updated_at!: string;
}

export class FeedbackPage {
  @Field([Feedback], 'Newest first.') data!: Feedback[];
  @OptionalField(TEXT, 'Only if there is more.') next_cursor?: string;
}
