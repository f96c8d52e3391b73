// This module writes a run's open questions as LangGraph's interrupts, and reads `command.resume` as their answers.
import { isObject, RunfeedError, type JsonObject } from '#libs/events';
import { asText, given, objectOf, without } from '../../core/values.js';

/** The tool calls that LangChain's middleware wants reviewed are a question each, but one interrupt. */
function isReview({ decisions, name }: JsonObject): boolean {
  return Array.isArray(decisions) && name !== undefined;
}

export function interruptsOf(questions: JsonObject[]): JsonObject[] {
  const reviews = questions.filter(isReview);
  return questions.flatMap((question) => {
    const id = question.request_id;
    if (!isReview(question)) return [{ id, value: valueOf(question) }];
    if (question !== reviews[0]) return [];
    const action_requests = reviews.map((each) => ({
      name: each.name,
      args: each.arguments,
      description: each.prompt,
    }));
    const review_configs = reviews.map((each) => ({ action_name: each.name, allowed_decisions: each.decisions }));
    return [{ id, value: { action_requests, review_configs } }];
  });
}

/** What was given to `interrupt()`, if the question came from one. */
function valueOf(question: JsonObject): unknown {
  const vendor = objectOf(question.vendor);
  if ('value' in vendor || 'payload' in vendor) return vendor.value ?? vendor.payload;
  if (question.details != null) return question.details;
  const { kind, prompt, ...others } = given(without(question, 'request_id', 'expires_at', 'schema'));
  return kind === 'input' && prompt !== undefined && !Object.keys(others)[0] ? prompt : { kind, prompt, ...others };
}

/** `resume` is the answer to the one open interrupt, or an object of answers by the ids of interrupts. */
export function answersIn(resume: unknown, open: JsonObject[], everAsked: unknown[]): [string, unknown][] {
  const interrupts = interruptsOf(open);
  const keys = Object.keys(objectOf(resume));
  const isById = keys.length > 0 && keys.every((key) => everAsked.includes(key));
  if (!isById && interrupts.length > 1)
    throw invalid(`The run has ${interrupts.length} interrupts, so "command.resume" must give answers by their ids.`);
  const answers = isById
    ? Object.entries(objectOf(resume))
    : interrupts.map(({ id }): [string, unknown] => [asText(id), resume]);
  const reviews = open.filter(isReview);
  return answers.flatMap(([id, answer]): [string, unknown][] => {
    if (id !== reviews[0]?.request_id) return [[id, answer]];
    const { decisions } = objectOf(answer);
    if (!Array.isArray(decisions) || decisions.length !== reviews.length || !decisions.every(isObject))
      throw invalid(`"command.resume" must have "decisions", with one for each of the ${reviews.length} tool calls.`);
    return reviews.map(({ request_id }, at) => [asText(request_id), decisions[at]]);
  });
}

function invalid(message: string): RunfeedError {
  return new RunfeedError('invalid_request', message);
}
