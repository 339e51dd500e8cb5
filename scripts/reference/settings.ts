import { publishedSchema } from '../../src/compile/schema.js';
import { alternativesOf, type Field, fieldsOf, meaningOf } from './fields.js';
import { code, page, table } from './markdown.js';

const INTRODUCTION = `This page lists every setting of \`postern.yaml\`. [The configuration file](../guides/configuration.md) explains the file as a
whole. In a path, \`NAME\` is a name that you choose, and \`[]\` is an item of a list. You can write one item in place of a list.
For example, \`limits.NAME.queue.size\` is the 5 in this file:

\`\`\`yaml
limits:
  search: { requests: 10, per: 1s, queue: { size: 5, maxWait: 300ms } }
\`\`\``;

/** These hold the full form of what other sections repeat, so they claim it first. */
const DEFINING = ['policies', 'routes', 'authenticators'];

export function settingsPage(): string {
  const root = publishedSchema();
  const top = fieldsOf(root, '').filter(({ path }) => path !== '$schema');
  const listedAt = new Map<object, string>();
  for (const { objects } of top.filter(({ path }) => DEFINING.includes(path)))
    for (const { path, schema } of objects) listedAt.set(schema, path);

  function rowsOf(field: Field, parent: string): string[][] {
    const fresh = field.objects.filter(({ schema }) => !listedAt.has(schema));
    const known = field.objects.filter((each) => !fresh.includes(each));
    for (const { path, schema } of fresh) listedAt.set(schema, path);
    const forms = known.map(({ schema }) => `It has the form of ${code(listedAt.get(schema))}.`);
    const meaning = [meaningOf(field), ...forms].join(' ').trim();
    const children = fresh.flatMap(({ path, schema }) => fieldsOf(schema, path, root));
    return [
      [code(field.path.slice(parent.length)), meaning],
      ...children.flatMap((child) => rowsOf(child, parent)),
    ];
  }

  const tableOf = (fields: Field[], parent: string): string =>
    table(
      ['Setting', 'Meaning'],
      fields.flatMap((field) => rowsOf(field, parent)),
    );

  function sectionOf(section: Field): string {
    if (section.path === 'defaults') {
      const keys = Object.keys(section.objects[0].schema.properties).map(code);
      return `## \`defaults\`\n\n${section.description} It takes these settings of a route: ${keys.join(', ')}.`;
    }
    const tables = section.objects.map(({ path, schema }) => {
      const type = alternativesOf(schema.properties.type, root).find((each) => each.const)?.const;
      const fields = fieldsOf(schema, path, root).filter((field) => !type || field.path !== `${path}.type`);
      const heading = type ? [`### ${code(`type: ${type}`)}`, schema.description] : [];
      return [...heading, tableOf(fields, `${path}.`)].filter(Boolean).join('\n\n');
    });
    return [`## ${code(section.objects[0].path)}`, section.description, ...tables]
      .filter(Boolean)
      .join('\n\n');
  }

  const sections = top.filter(({ objects }) => objects.length > 0);
  const inClaimOrder = sections.toSorted((a, b) => DEFINING.includes(b.path) - DEFINING.includes(a.path));
  const texts = new Map(inClaimOrder.map((section) => [section, sectionOf(section)]));
  const plain = top.filter((field) => !sections.includes(field));
  return page('Settings', [
    INTRODUCTION,
    '## The top level',
    tableOf(plain, ''),
    ...sections.map((each) => texts.get(each)),
  ]);
}
