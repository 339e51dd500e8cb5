export type Path = readonly (string | number)[];

/** A value in a file, or its key. */
export interface Place {
  readonly path: Path;
  readonly part: 'key' | 'value';
}

export interface Position {
  readonly line: number;
  readonly column: number;
}

/** A file that settings were read from. */
export interface SourceFile {
  /** As the user named it. */
  readonly name: string;
  readonly isBaseline?: boolean;
  /** Where each place is written, or else the nearest thing that holds it. */
  locate(places: readonly Place[]): Promise<Position[]>;
}

/** A value as one file gives it at one place. */
export interface Layer {
  readonly file: SourceFile;
  readonly path: Path;
  readonly value: unknown;
}

interface Remark {
  readonly severity: 'mistake' | 'warning';
  readonly message: string;
}

export interface Finding extends Remark, Partial<Position> {
  readonly file: string;
}

/** Collects mistakes and warnings, each once: an inherited setting is compiled for every route that has it. */
export class Findings {
  readonly #located: Finding[] = [];
  readonly #unlocated = new Map<SourceFile, Map<string, { place: Place; remark: Remark }>>();

  add(finding: Finding): void {
    this.#located.push(finding);
  }

  addAt(file: SourceFile, place: Place, remark: Remark): void {
    const inFile = this.#unlocated.get(file) ?? new Map();
    this.#unlocated.set(file, inFile.set(remark.message, { place, remark }));
  }

  /** In the order of the files' text. */
  async list(): Promise<Finding[]> {
    const findings = [...this.#located];
    for (const [file, inFile] of this.#unlocated) {
      const found = [...inFile.values()];
      const positions = await file.locate(found.map(({ place }) => place));
      for (const [index, { remark }] of found.entries())
        findings.push({ ...remark, file: file.name, ...positions[index] });
    }
    const compareNames = (a: string, b: string): number => Number(a > b) - Number(a < b);
    return findings.sort(
      (a, b) =>
        compareNames(a.file, b.file) || (a.line ?? 0) - (b.line ?? 0) || (a.column ?? 0) - (b.column ?? 0),
    );
  }
}

export function formatFinding({ severity, file, line, column, message }: Finding): string {
  const place = line === undefined ? file : `${file}:${line}:${column}`;
  return `${place}: ${severity === 'mistake' ? 'error' : 'warning'}: ${message}`;
}
