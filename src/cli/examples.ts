import type { Command } from 'commander';

/** What `--help` ends with, by command. A test parses each, and fails on a command that has none. */
const EXAMPLES: Readonly<Record<string, readonly string[]>> = {
  postern: ['postern init', 'postern check https://shop.example.com/health', 'postern serve'],
  serve: ['postern serve -c postern.yaml -c production.yaml'],
  console: ['postern console -c console.yaml'],
  validate: ['postern validate --strict -c postern.yaml'],
  check: [
    'postern check -H "Authorization: Bearer $TOKEN" https://shop.example.com/orders',
    'postern check -X DELETE --ip 203.0.113.7 /orders/7',
  ],
  init: ['postern init', 'postern init --openapi openapi.yaml'],
  token: ['postern token --subject alice --role Admin --claim tenant=acme'],
  keys: ['postern keys create --subject acme', 'postern keys list'],
  'keys create': ['postern keys create --subject acme --scope orders.read --expires 90d'],
  'keys list': ['postern keys list --subject acme'],
  'keys update': ['postern keys update k1exxgfec4fkp9 --claim plan=pro --clear expires'],
  'keys rotate': ['postern keys rotate k1exxgfec4fkp9 --overlap 7d'],
  'keys revoke': ['postern keys revoke k1exxgfec4fkp9'],
  revoke: [
    'postern revoke --subject alice@example.com --reason "left the company"',
    'postern revoke --jti 7f3c9a --expires 1d',
  ],
  usage: ['postern usage plan acme', 'postern usage plan acme --reset'],
  audit: [
    'postern audit --since 15m --type authorization_failure',
    'postern audit --subject alice@example.com --csv',
  ],
  test: ['postern test --strict --junit results.xml'],
  replay: ['postern replay -c candidate.yaml yesterday.log.gz'],
  inject: ['postern inject app.yaml -c postern.yaml | kubectl apply -f -'],
  doctor: ['istioctl proxy-config all shop-7d4b9 -o json | postern doctor -'],
};

export function addExamples(command: Command, parents: readonly string[] = []): void {
  const path = command.parent ? [...parents, command.name()] : [];
  const examples = EXAMPLES[path.join(' ') || command.name()];
  if (examples) command.addHelpText('after', ['\nExamples:', ...examples].join('\n  '));
  for (const child of command.commands) addExamples(child, path);
}
