import { createRequire } from 'node:module';
import type * as Cel from '@bufbuild/cel';
import type * as Extensions from '@bufbuild/cel/ext';
import type * as WellKnown from '@bufbuild/protobuf/wkt';

export type Library = typeof Cel &
  typeof Extensions &
  Pick<typeof WellKnown, 'timestampFromMs' | 'TimestampSchema'>;

export type Syntax = NonNullable<ReturnType<typeof Cel.parse>['expr']>;

let loaded: Library | undefined;

/** Loaded on first use, since it takes as long as the rest of start-up. Routes compile without waiting, hence `require`. */
export function cel(): Library {
  if (loaded) return loaded;
  const require = createRequire(import.meta.url);
  const { timestampFromMs, TimestampSchema } = require('@bufbuild/protobuf/wkt') as typeof WellKnown;
  loaded = { ...require('@bufbuild/cel'), ...require('@bufbuild/cel/ext'), timestampFromMs, TimestampSchema };
  return loaded as Library;
}

/** An evaluation error whose message holds none of the request's values, and so may be logged. */
export class PlainError extends Error {}
