import { mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';
import { byteStreams } from './channels.js';

socketSuite('over byte streams', mozFace, byteStreams);
