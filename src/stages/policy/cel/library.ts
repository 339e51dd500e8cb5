import { createRequire } from 'node:module';
import type * as Cel from '@bufbuild/cel';
import type * as Extensions from '@bufbuild/cel/ext';
import type * as Protobuf from '@bufbuild/protobuf';
import type * as WellKnown from '@bufbuild/protobuf/wkt';

export type Library = typeof Cel & typeof Extensions & typeof Protobuf & typeof WellKnown;

export type Syntax = NonNullable<ReturnType<typeof Cel.parse>['expr']>;

const MODULES = ['@bufbuild/protobuf/wkt', '@bufbuild/protobuf', '@bufbuild/cel', '@bufbuild/cel/ext'];

let loaded: Library | undefined;

/** Loaded with the first expression, since it takes as long as the rest of start-up. Routes compile without waiting, hence `require`. */
export function cel(): Library {
  loaded ??= Object.assign({}, ...MODULES.map((name) => createRequire(import.meta.url)(name))) as Library;
  return loaded;
}

// `&&` and `||` keep only the message of an error, so the mark must be in it.
const PLAIN = 'postern: ';

/** An evaluation error whose message holds none of the request's values, and so may be logged. */
export class PlainError extends Error {
  constructor(message: string) {
    super(PLAIN + message);
  }
}

/** What a PlainError said; undefined for any other message. */
export function plainText(message: string): string | undefined {
  return message.startsWith(PLAIN) ? message.slice(PLAIN.length) : undefined;
}
