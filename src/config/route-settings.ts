import type { Setting } from './setting.js';

/**
 * A route's settings with those that it inherits. `defaults` and each group are compiled too, for their
 * mistakes. Routes that inherit all of a stage's settings share one compiled stage, which therefore takes the
 * route's name and parameters from the request's context.
 */
export class RouteSettings {
  /** `defaults`, the groups from the outside in, and the route. */
  readonly levels: readonly Setting[];
  /** The last of the levels, but for those that `withLevel` adds. */
  readonly own: Setting;
  /** False for `defaults` and groups, which may leave required settings to their routes. */
  readonly isRoute: boolean;
  readonly isPublic: boolean;

  constructor(outer: readonly Setting[], own: Setting, isRoute: boolean, inner: readonly Setting[] = []) {
    this.levels = [...outer, own, ...inner];
    this.own = own;
    this.isRoute = isRoute;
    this.isPublic = isRoute && String(own.at('public').value) === 'true';
  }

  /** The same route with one more level, which has the last word. */
  withLevel(level: Setting): RouteSettings {
    const index = this.levels.indexOf(this.own);
    const [outer, inner] = [this.levels.slice(0, index), this.levels.slice(index + 1)];
    return new RouteSettings(outer, this.own, this.isRoute, [...inner, level]);
  }

  /** Maps merge by key; anything else, `false` too, replaces what is inherited. */
  merged(key: string): Setting {
    const levels = this.levels.filter((level) => level.has(key)).map((level) => level.at(key));
    return levels.length > 0 ? levels.reduce((outer, inner) => outer.overlaidWith(inner)) : this.own.at(key);
  }

  /** The items of a list that adds up, outermost first. `false` clears those before it. */
  accumulated(key: string): Setting[] {
    const lists = this.levels.map((level) => level.at(key));
    return lists
      .slice(lists.findLastIndex((list) => list.value === false) + 1)
      .flatMap((list) => list.items());
  }
}
