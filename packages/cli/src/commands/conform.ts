import { type Invocation, UsageError } from '../arguments.js';

export default async function conform(_invocation: Invocation): Promise<number> {
  throw new UsageError('conform is not built yet');
}
