<!-- Two meters on one RS-485 line. The register map is an example: take yours from the meter's manual. -->
<plant name="Energy" version="1" scan="1s">
  <logs path="../logs"/>

  <links>
    <modbus name="rs485" port="/dev/ttyUSB0" baudrate="9600" parity="N" timeout="500ms">
      <device name="mains" address="1"/>
      <device name="solar" address="2"/>
    </modbus>
  </links>

  <tags history="true">
    <tag name="mains.volts" description="Mains voltage" link="mains" input="0" type="f32" unit="V" min="180" max="270" decimals="1" history-deadband="0.5">
      <generator shape="sine" min="226" max="236" period="40s"/>
    </tag>
    <tag name="mains.power" description="From the grid" link="mains" input="12" type="f32" factor="0.001" unit="kW" min="0" max="10">
      <generator shape="sequence" values="1.2,1.3,3.4,3.5,3.3,1.8,0.9,0.8" period="48s"/>
    </tag>
    <tag name="mains.energy" description="Bought" link="mains" input="342" type="f32" unit="kWh" decimals="1" scan="10s">
      <generator shape="sawtooth" min="1840" max="1890" period="1d"/>
    </tag>
    <tag name="solar.power" description="From the roof" link="solar" input="12" type="f32" factor="0.001" unit="kW" min="0" max="10">
      <generator shape="sine" min="2" max="4.5" period="90s"/>
    </tag>
    <tag name="solar.energy" description="Made" link="solar" input="342" type="f32" unit="kWh" decimals="1" scan="10s">
      <generator shape="sawtooth" min="960" max="1030" period="1d"/>
    </tag>
    <tag name="load" description="In use" expr="mains.power + solar.power" unit="kW" min="0" max="15" decimals="2"/>
  </tags>

  <alarms>
    <alarm name="undervoltage" tags="mains.volts" type="min" value="207" deadband="3" delay="5s"/>
    <alarm name="overvoltage" tags="mains.volts" type="max" value="253" deadband="3" delay="5s"/>
    <alarm name="overload" tags="load" type="maxmax" value="12" deadband="1" delay="10s" message="The load is above 12 kW"/>
  </alarms>

  <screens fit="800x480">
    <screen name="Meters" file="../ui/meters.slint"/>
  </screens>
</plant>
