/** How a request ended, by a decision or by its log line. */
export interface Outcome {
  readonly allowed: boolean;
  readonly status: number;
  readonly code?: string | undefined;
}

export function outcomeText({ allowed, status, code }: Outcome): string {
  return allowed ? 'allow' : `${status} ${code ?? 'answered'}`;
}
