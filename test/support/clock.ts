/** A clock that moves only when told to. It starts at the real time, so that freshly made tokens fit it. */
export class FakeClock {
  time: number;

  constructor(start: number | string = Date.now()) {
    this.time = new Date(start).getTime();
  }

  readonly now = (): number => this.time;

  advance(milliseconds: number): void {
    this.time += milliseconds;
  }

  set(time: number | string): void {
    this.time = new Date(time).getTime();
  }
}
