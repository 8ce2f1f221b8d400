<?xml version="1.0" encoding="utf-8"?>
<AuroraRNM>
  <network class="aurora.hwc.NodeHWCNetwork" id="1" tp="0.0027777">
    <NodeList>
      <node class="aurora.hwc.NodeFreeway" id="a">
        <outputs><output id="off"/><output id="west"/></outputs>
        <inputs>
          <input id="on"><splitratios>0, 1</splitratios></input>
          <input id="east"><splitratios>0.25, 0.75</splitratios></input>
        </inputs>
      </node>
    </NodeList>
    <LinkList>
      <link class="aurora.hwc.LinkFwML" id="west" length="0.5" lanes="2">
        <begin id="a"/>
        <density>10</density>
        <fd flowMax="3600" densityCritical="60" densityJam="360"/>
      </link>
      <link class="aurora.hwc.LinkFwML" id="east" length="0.25" lanes="2">
        <end id="a"/>
        <density>20</density>
        <demand tp="0.0833" knob="1">9999</demand>
        <fd flowMax="3600" densityCritical="60" densityJam="360"/>
      </link>
      <link class="aurora.hwc.LinkOR" id="on" length="0.2" lanes="1">
        <end id="a"/>
        <demand tp="0.0833" knob="0.5">600, 1200, 0</demand>
        <qmax>30</qmax>
        <fd flowMax="21000" densityCritical="30" densityJam="180"/>
      </link>
      <link class="aurora.hwc.LinkFR" id="off" length="0.2" lanes="1">
        <begin id="a"/>
      </link>
    </LinkList>
  </network>
  <DemandProfile>
    <demand id="east" tp="0.0833" knob="1">1200, 2400, 1200</demand>
  </DemandProfile>
  <EventList>
    <event class="aurora.hwc.EventFD" neid="west" tstamp="0.1" enabled="true">
      <fd flowMax="1800" densityCritical="30" densityJam="180"/>
    </event>
    <event class="aurora.hwc.EventDemand" neid="east" tstamp="0.125" enabled="true">
      <demand knob="2"/>
    </event>
    <event class="aurora.hwc.EventSRM" neid="a" tstamp="0.2" enabled="true">
      <srm><splitratios>0, 1</splitratios><splitratios>0.5, 0.5</splitratios></srm>
    </event>
    <event class="aurora.hwc.EventDemand" neid="on" tstamp="0" enabled="false">
      <demand knob="7"/>
    </event>
  </EventList>
</AuroraRNM>
