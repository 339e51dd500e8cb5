import type { Manifest } from '../../deploy/support/objects.js';
import { outputOf } from '../../support/child.js';
import { programPath } from '../../support/programs.js';

/** The objects that the real kubectl reads in a file. With --local it calls no server. */
export async function readByKubectl(stdin: string): Promise<Manifest[]> {
  const args = ['patch', '--local', '-f', '-', '--type', 'merge', '-p', '{}', '-o', 'json'];
  const printed = await outputOf(programPath('kubectl'), args, { stdin, env: { KUBECONFIG: '/dev/null' } });
  return printed.split(/^(?=\{)/m).map((object) => JSON.parse(object));
}
