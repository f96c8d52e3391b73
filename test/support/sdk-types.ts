// Reads what an installed SDK's type declarations allow, so that a test fails when a new version adds to it.
import { resolve } from 'node:path';
import ts from 'typescript';

/** `Fields<T>` is the names of T's fields, with those of a nested object as `outer.inner`. */
const PRELUDE = `
type Fields<T> = T extends object ? { [K in keyof T & string]-?: Field<K, NonNullable<T[K]>> }[keyof T & string] : never;
type Field<K extends string, V> = V extends string | number | boolean | unknown[] ? K
  : string extends keyof V ? K : [keyof V] extends [never] ? K : \`\${K}.\${keyof V & string}\`;
`;

/**
 * The strings in each of `types`, sorted. A type is written in TypeScript, and may use `imports` and `Fields<T>`:
 *
 *     declaredStrings("import type OpenAI from 'openai';", { usage: 'Fields<OpenAI.CompletionUsage>' })
 *
 * It takes a second or two, so ask for all of an SDK's types at once.
 */
export function declaredStrings<Name extends string>(imports: string, types: Record<Name, string>) {
  const path = resolve('test/sdk-types.virtual.ts');
  const aliases = Object.entries(types).map(([name, type]) => `export type { _${name} }; type _${name} = ${type};`);
  const source = [imports, PRELUDE, ...aliases].join('\n');
  const options = { strict: true, module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [] };
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  host.readFile = (name) => (name === path ? source : ts.sys.readFile(name));
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path)!;
  const [problem] = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)];
  if (problem) throw new Error(ts.flattenDiagnosticMessageText(problem.messageText, '\n'));

  const checker = program.getTypeChecker();
  const declared = {} as Record<Name, string[]>;
  for (const { name } of file.statements.filter(ts.isTypeAliasDeclaration)) {
    if (!name.text.startsWith('_')) continue;
    const type = checker.getTypeAtLocation(name);
    const strings = (type.isUnion() ? type.types : [type]).flatMap((one) => (one.isStringLiteral() ? one.value : []));
    if (strings.length === 0) throw new Error(`${name.text.slice(1)} names no string: ${checker.typeToString(type)}`);
    declared[name.text.slice(1) as Name] = strings.sort();
  }
  return declared;
}
