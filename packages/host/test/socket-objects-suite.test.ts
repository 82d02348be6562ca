// The driver's way on a Node that has no bare handles.

import { mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';
import { findHandles } from '../src/driver/tcp-handle.js';

test('this Node has bare handles, so the other tests use them', () => {
  expect(findHandles()).toBeDefined();
});

socketSuite("on Node's socket objects", mozFace, undefined, { bare: false });
