import * as z from 'zod';
import type { Block } from '../../../observers/anomalies/block-list.js';
import { ANOMALY_KINDS } from '../../../observers/anomalies/index.js';
import type { AnomalyOperations } from '../../../observers/anomalies/operations.js';
import { ALERT_SEVERITIES, ALERT_STATUSES, type Alert } from '../../../stores/records/alert.js';
import { type Place, pageOfList } from '../../../stores/records/paging.js';
import { byTimeAndId, type InService, listAcross, servicesThatHave } from '../across-services.js';
import { type Call, operation } from '../operation.js';
import { pageShape, rangeOf, rangeShape, text } from '../parameters.js';
import { configured, Problem } from '../problems.js';
import type { ManagedService } from '../service.js';
import * as shapes from '../shapes.js';

/** Earlier alerts can be read and resolved even after `anomalies` is removed. */
function alertsOf({ records, anomalies }: ManagedService): AnomalyOperations {
  configured(records, 'records');
  return anomalies;
}

function blocksOf({ whyNoBlocks, anomalies }: ManagedService): AnomalyOperations {
  if (whyNoBlocks) throw new Problem('not_configured', whyNoBlocks);
  return anomalies;
}

async function setStatus(call: Call, status: 'acknowledged' | 'resolved'): Promise<InService<Alert>> {
  const service = await call.service();
  return { ...(await alertsOf(service).setAlertStatus(call.id, status, call.actor)), service: service.name };
}

/** A list of all services leaves out the others. For these it fails, if it cannot reach their blocks. */
function mayHaveBlocks({ whyNoBlocks, summary }: ManagedService): boolean {
  return !whyNoBlocks || (summary?.blocks ?? 'redis') === 'redis';
}

const placeOfBlock = ({ since, id }: Block): Place => ({ time: since, id });

const kind = z.enum(ANOMALY_KINDS).optional();

export const anomalyOperations = [
  operation({
    name: 'listAlerts',
    method: 'GET',
    path: '/v1/alerts',
    scope: 'postern:alerts.read',
    perService: true,
    summary: 'List alerts',
    query: z.strictObject({
      status: z.enum(ALERT_STATUSES).optional(),
      severity: z.enum(ALERT_SEVERITIES).optional(),
      kind,
      block: text.optional().describe("A block's id, to find the alerts about its caller."),
      ...rangeShape,
      ...pageShape,
    }),
    response: shapes.pageOf(shapes.alert),
    async run({ services, query, now }) {
      const filter = { ...query, ...rangeOf(query, now), callerKey: query.block };
      return listAcross(
        await services(),
        query,
        (each) => alertsOf(each).listAlerts(filter, query),
        byTimeAndId,
      );
    },
  }),
  operation({
    name: 'getAlert',
    method: 'GET',
    path: '/v1/alerts/{id}',
    scope: 'postern:alerts.read',
    perService: true,
    summary: 'Show an alert',
    response: shapes.alert,
    async run(call) {
      const service = await call.service();
      return { ...(await alertsOf(service).getAlert(call.id)), service: service.name };
    },
  }),
  operation({
    name: 'acknowledgeAlert',
    method: 'POST',
    path: '/v1/alerts/{id}/acknowledge',
    scope: 'postern:alerts.write',
    perService: true,
    summary: 'Acknowledge an alert',
    response: shapes.alert,
    run: (call) => setStatus(call, 'acknowledged'),
  }),
  operation({
    name: 'resolveAlert',
    method: 'POST',
    path: '/v1/alerts/{id}/resolve',
    scope: 'postern:alerts.write',
    perService: true,
    summary: 'Resolve an alert',
    response: shapes.alert,
    run: (call) => setStatus(call, 'resolved'),
  }),
  operation({
    name: 'listBlocks',
    method: 'GET',
    path: '/v1/blocks',
    scope: 'postern:blocks.read',
    perService: true,
    summary: 'List the active blocks',
    query: z.strictObject({ type: shapes.block.shape.type.optional(), kind, ...pageShape }),
    response: shapes.pageOf(shapes.block),
    async run({ services, query }) {
      const { type, kind } = query;
      const matches = (block: Block): boolean =>
        block.type === (type ?? block.type) && block.kind === (kind ?? block.kind);
      return listAcross(
        servicesThatHave(await services(), mayHaveBlocks),
        query,
        async (each) => pageOfList((await blocksOf(each).listBlocks()).filter(matches), query, placeOfBlock),
        placeOfBlock,
      );
    },
  }),
  operation({
    name: 'liftBlock',
    method: 'DELETE',
    path: '/v1/blocks/{id}',
    scope: 'postern:blocks.write',
    perService: true,
    summary: 'Lift a block, on every replica',
    response: shapes.block,
    async run(call) {
      const service = await call.service();
      return { ...(await blocksOf(service).liftBlock(call.id, call.actor)), service: service.name };
    },
  }),
];
