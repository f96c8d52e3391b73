// This module parses environment variables, and names the one that is wrong.
import { StartupError } from './startup-error.js';

export type Variables = Record<string, string | undefined>;

interface Range {
  min: number;
  max: number;
  whole?: boolean;
}

/** Reads typed values from environment variables. A blank variable counts as unset. */
export class Environment {
  constructor(private readonly variables: Variables) {}

  text(name: string): string | undefined {
    return this.variables[name]?.trim() || undefined;
  }

  list(name: string): string[] | undefined {
    return this.text(name)
      ?.split(',')
      .map((item) => item.trim())
      .filter(Boolean);
  }

  number(name: string, range: Range): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (!isWithin(text, range)) this.refuse(name, describeRange(range));
    return Number(text);
  }

  numbers(name: string, range: Range): number[] | undefined {
    const items = this.list(name);
    if (items && (items.length === 0 || !items.every((item) => isWithin(item, range)))) {
      this.refuse(name, `a comma-separated list, each item ${describeRange(range)}`);
    }
    return items?.map(Number);
  }

  choice<T extends string>(name: string, allowed: readonly T[]): T | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return allowed.find((choice) => choice === text) ?? this.refuse(name, `one of ${allowed.join(', ')}`);
  }

  refuse(name: string, allowed: string): never {
    throw new StartupError(`${name} must be ${allowed}; it is ${JSON.stringify(this.text(name))}.`);
  }
}

function isWithin(text: string, { min, max, whole }: Range): boolean {
  return (whole ? /^\d+$/ : /^\d*\.?\d+$/).test(text) && Number(text) >= min && Number(text) <= max;
}

function describeRange({ min, max, whole }: Range): string {
  return `a ${whole ? 'whole ' : ''}number from ${min} to ${max}`;
}
