import type { Operation } from '../operation.js';
import { anomalyOperations } from './anomalies.js';
import { applicationOperations } from './application.js';
import { configurationOperations } from './configuration.js';
import { encryptionOperations } from './encryption.js';
import { eventOperations } from './events.js';
import { explainOperation } from './explain.js';
import { keyOperations } from './keys.js';
import { limitOperations } from './limits.js';
import { revocationOperations } from './revocations.js';
import { summaryOperations } from './summaries.js';

export const OPERATIONS_BY_TAG: Readonly<Record<string, readonly Operation[]>> = {
  audit: [...eventOperations, ...summaryOperations],
  anomalies: anomalyOperations,
  credentials: [...keyOperations, ...revocationOperations],
  limits: limitOperations,
  configuration: [...configurationOperations, explainOperation],
  application: [...applicationOperations, ...encryptionOperations],
};

export const OPERATIONS: readonly Operation[] = Object.values(OPERATIONS_BY_TAG).flat();
