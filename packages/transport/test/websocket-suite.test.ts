import { mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';
import { webSockets } from './channels.js';

socketSuite('over a WebSocket', mozFace, webSockets);
