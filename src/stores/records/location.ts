export type Location =
  { readonly kind: 'sqlite'; readonly file: string } | { readonly kind: 'postgres'; readonly url: string };

/** `sqlite:FILE`, where `sqlite://` may stand for `sqlite:`, or a PostgreSQL URL. */
export function parseLocation(url: string): Location | undefined {
  if (/^postgres(ql)?:\/\//.test(url)) {
    // A URL for a Unix socket has a user but no host, which `URL` refuses.
    return URL.canParse(url.replace('@/', '@socket/')) ? { kind: 'postgres', url } : undefined;
  }
  const file = /^sqlite:(?:\/\/)?(.+)$/.exec(url)?.[1];
  return file === undefined ? undefined : { kind: 'sqlite', file };
}

/** Without the user, password or parameters. */
export function describeLocation(location: Location): string {
  if (location.kind === 'sqlite') return `sqlite:${location.file}`;
  const { host, pathname } = new URL(location.url.replace('@/', '@socket/'));
  return `postgres://${host}${pathname}`;
}
