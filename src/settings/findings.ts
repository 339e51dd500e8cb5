export type Path = readonly (string | number)[];

export interface Position {
  readonly line: number;
  readonly column: number;
}

/** A file that settings were read from. */
export interface SourceFile {
  /** As the user named it. */
  readonly name: string;
  /** Where the value at `path` is written (or its key), or else the nearest thing that holds it. */
  locate(path: Path, part: 'key' | 'value'): Position;
}

export interface Finding extends Partial<Position> {
  readonly severity: 'mistake' | 'warning';
  readonly file: string;
  readonly message: string;
}

/** Collects mistakes and warnings, each once: an inherited setting is compiled for every route that has it. */
export class Findings {
  readonly #found = new Map<string, () => Finding>();
  #mistakes = 0;

  get hasMistakes(): boolean {
    return this.#mistakes > 0;
  }

  add(finding: Finding): void {
    this.defer(JSON.stringify(finding), finding.severity, () => finding);
  }

  /** `describe` runs only if the finding is read, since finding a line means parsing the file again. */
  defer(key: string, severity: Finding['severity'], describe: () => Finding): void {
    if (severity === 'mistake') this.#mistakes++;
    this.#found.set(key, describe);
  }

  /** In the order of the files' text. */
  list(): Finding[] {
    return [...this.#found.values()]
      .map((describe) => describe())
      .sort(
        (a, b) =>
          a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
      );
  }
}

export function formatFinding({ severity, file, line, column, message }: Finding): string {
  const place = line === undefined ? file : `${file}:${line}:${column}`;
  return `${place}: ${severity === 'mistake' ? 'error' : 'warning'}: ${message}`;
}
