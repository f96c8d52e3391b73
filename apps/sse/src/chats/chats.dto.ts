/** Describes the bodies of the chat routes. */
import { ApiPropertyOptional } from '@nestjs/swagger';
import { ArrayMaxSize, IsArray, IsBoolean, IsIn, IsOptional, IsString, MaxLength } from 'class-validator';
import { Field, OptionalField } from '../api-docs/decorators.js';
import { BOOLEAN, either, list, nullable, OBJECT, ref, TEXT, TIME } from '../api-docs/schemas.js';

export class Chat {
  @Field(TEXT) id!: string;
  @Field(nullable(TEXT), 'The start of the first user message, until one is set.') title!: string | null;
  @Field({ ...OBJECT, additionalProperties: TEXT }, 'Those of the latest run.') labels!: Record<string, string>;
  @Field(TIME) updated_at!: string;
  @Field(BOOLEAN, 'Whether one of its runs is.') running!: boolean;
  @Field(BOOLEAN) archived!: boolean;
}

export class ChatBody {
  @IsOptional()
  @MaxLength(500)
  @IsString()
  @ApiPropertyOptional({ type: String, nullable: true, description: 'Null gives the first message back.' })
  title?: string | null;

  @IsOptional()
  @IsBoolean()
  archived?: boolean;
}

class ChatMessage {
  @Field(TEXT) id!: string;
  @Field(TEXT) role!: string;
  @OptionalField(TEXT, 'Native only: the last run that wrote it.') run_id?: string;
  @OptionalField(ref('RunStatus'), 'Native only: the status of that run.') run_status?: string;
  @OptionalField({ type: 'integer' }, 'Native only, while that run is running: its last event that was read.')
  run_sequence?: number;
  @OptionalField(TEXT, 'Native only.') text?: string;
  @OptionalField(list(TEXT), 'Native only: the parts of the text, if it has several, as around a tool call.')
  texts?: string[];
  @OptionalField(TEXT, 'Native only: who sent it, if that is known.') actor?: string;
  @OptionalField(
    nullable({ type: 'boolean' }),
    'Native only, on a message to the inbox: whether the agent took it. Null if it does not say.',
  )
  read?: boolean | null;
  @OptionalField(either(list(OBJECT), TEXT), 'The content blocks, if it has any. With `format=ag-ui`, also a text.')
  content?: object[] | string;
  @OptionalField(list(OBJECT), 'With `format=ag-ui`: the calls that the assistant made.') toolCalls?: object[];
  @OptionalField(TEXT, 'With `format=ag-ui`: the call whose result this is.') toolCallId?: string;
  @OptionalField(list(OBJECT), 'With `format=ai-sdk`: the parts of the UIMessage.') parts?: object[];
  @OptionalField(ref('Json'), 'With `format=ai-sdk`: the metadata of the UIMessage.') metadata?: unknown;
}

export class ChatMessagePage {
  @Field([ChatMessage], 'Oldest first.') data!: object[];
  @Field(nullable(TEXT), 'Null on the last page, and when paging with `before`.') next_after!: string | null;
  @OptionalField(nullable(TEXT), 'Only with `before`. Null on the oldest page.') next_before?: string | null;
}

const MOST_APPROVALS = 200;

export class ApprovalsBody {
  @MaxLength(200)
  @IsString()
  claim_id!: string;

  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(MOST_APPROVALS)
  @IsArray()
  approved?: string[];

  @IsOptional()
  @IsString({ each: true })
  @ArrayMaxSize(MOST_APPROVALS)
  @IsArray()
  denied?: string[];

  @IsOptional()
  @IsIn(['sending', 'sent', 'withdrawn'])
  state?: 'sending' | 'sent' | 'withdrawn';
}
